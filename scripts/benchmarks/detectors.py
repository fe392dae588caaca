"""Speed of the detectors on one core, each at an SNR that puts it near the FEC limit."""

import numpy as np
from benchmarks._measuring import best_s, row

from transceiver.modem.coding import Code, CodeSettings, predict_ber, tune
from transceiver.modem.coding.theory import FEC_LIMIT

OFDM = (2, 64, 100)  # streams, carriers, instants in a frame
CAP = (1, 8, 1000)
FRAMES = 4
MM = {"mapper": "mm", "order": 2}


def link_at_fec_limit(settings: CodeSettings, streams: int, carriers: int) -> np.ndarray:
    """SNR that falls 12 dB across the band, with a channel ratio of 0.4."""
    shape = 0.16 ** np.arange(streams)[:, None] * np.geomspace(1, 10**-1.2, carriers)
    low_db, high_db = 0.0, 64.0
    while high_db - low_db > 0.3:
        snr = shape * 10 ** ((middle_db := (low_db + high_db) / 2) / 10)
        low_db, high_db = (
            (middle_db, high_db) if predict_ber(settings, snr) > FEC_LIMIT else (low_db, middle_db)
        )
    return snr


class Trial:
    def __init__(self, grid: tuple[int, int, int], **keys: object) -> None:
        streams, carriers, length = grid
        settings, rng = CodeSettings.model_validate(keys), np.random.default_rng(0)
        snr = link_at_fec_limit(settings, streams, carriers)
        self.code = code = Code(settings, streams, carriers)
        sent = code.encode(
            rng.integers(0, 1 << code.block_bits[:, None], (FRAMES, len(code.block_bits), length))
        )
        noise = rng.normal(size=sent.shape) + 1j * rng.normal(size=sent.shape)
        self.cells = (sent + noise / np.sqrt(2 * snr)[..., None]).astype(np.complex64)
        self.weights = np.tile(snr, (FRAMES, 1, 1)).astype(np.float32)

    def ns_per_cell(self, repeats: int) -> float:
        return 1e9 * best_s(lambda: self.code.detect(self.cells, self.weights), repeats)[0] / self.cells.size


def numpy_search_ns(trial: Trial, repeats: int) -> float:
    """One 2D-PWC group against all 65,536 candidates, as a float32 matrix product."""
    words = Code(CodeSettings(pwc="2d"), 2, 2).encode(np.indices((16,) * 4).reshape(1, 4, -1)).reshape(4, -1)
    words = np.concatenate([words.real, words.imag]).astype(np.float32)
    cells = trial.cells[0][:, [0, -1]].reshape(4, -1)
    rows, weights = (
        np.concatenate([cells.real, cells.imag]).T,
        np.tile(trial.weights[0][:, [0, -1]].ravel(), 2),
    )

    def search() -> np.ndarray:
        distances = (-2 * weights * rows) @ words
        distances += weights @ words**2
        return distances.argmin(axis=1)

    found = trial.code.detect(trial.cells, trial.weights)[0][0].reshape(2, -1, len(rows))[:, [0, -1]]
    if not np.array_equal(search(), np.ravel_multi_index(tuple(found.reshape(4, -1)), (16,) * 4)):
        raise RuntimeError("the NumPy search and the detector disagree")
    return 1e9 * best_s(search, repeats)[0] / len(rows)


def run(quick: bool) -> list[dict]:
    repeats = 2 if quick else 10
    rows: list[dict] = []

    def add(name: str, value: float, unit: str, **more: object) -> None:
        rows.append(row(name, value, unit, **more))

    add("16-QAM", Trial(OFDM).ns_per_cell(repeats), "ns/cell", target="< 2")
    add("16-QAM SC-PWC, ML", Trial(OFDM, pwc="sc").ns_per_cell(repeats), "ns/cell")
    dual = Trial(OFDM, pwc="2d")
    ours_ns, numpy_ns = 4 * dual.ns_per_cell(repeats), numpy_search_ns(dual, repeats)
    add("16-QAM 2D-PWC, ML", ours_ns, "ns/group", baseline=numpy_ns, target="< 100")
    add("16-QAM 2D-PWC, ML, against a NumPy search", numpy_ns / ours_ns, "×", target=">= 200")
    add(
        "64-QAM 2D-PWC, ML",
        Trial(OFDM, pwc="2d", order=64).ns_per_cell(repeats) / 6e3,
        "s/Mbit",
        target="< 2",
    )
    largest = Trial((2, 4, 100), pwc="2d", order=1024)
    add("1024-QAM 2D-PWC, ML", largest.ns_per_cell(repeats) / 1e4, "s/Mbit")
    largest.cells = 10 * np.random.default_rng(0).normal(size=largest.cells.shape).astype(np.complex64)
    add("1024-QAM 2D-PWC, ML, on loud noise", largest.ns_per_cell(1) / 1e4, "s/Mbit")
    snm = Trial(OFDM, mapper="snm", order=4, interleave=True)
    add("ISNM {0,1,2}, ML", snm.ns_per_cell(repeats), "ns/cell", target="< 10")

    ml_ns, llr_ns = (Trial(CAP, detector=name, **MM).ns_per_cell(repeats) for name in ("ml", "llr"))
    add("MM, ML", ml_ns, "ns/cell", baseline=llr_ns)
    add("MM, time of ML over time of LLR", ml_ns / llr_ns, "×", target="<= 2")
    for name in ("linear", "llr", "enhanced-llr"):
        trial = Trial(CAP, pwc="block", detector=name, **MM)
        add(f"MM block PWC, {name}", trial.ns_per_cell(repeats), "ns/cell", target="< 15")
    add(
        "MM block PWC, joint ML", Trial(CAP, pwc="block", detector="ml", **MM).ns_per_cell(repeats), "ns/cell"
    )

    add("One call of detect", Trial((2, 2, 1), pwc="2d").ns_per_cell(repeats) * 4 * FRAMES / 1e3, "µs")
    automatic, snr = (
        CodeSettings(pwc="2d", angle_deg="auto"),
        link_at_fec_limit(CodeSettings(pwc="2d"), 2, 254),
    )
    add(
        "Choosing 2D-PWC angles, 2 × 254 carriers",
        best_s(lambda: tune(automatic, snr), 1)[0],
        "s",
        target="< 1",
    )
    return rows
