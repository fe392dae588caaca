"""Paper 002: interleaved subcarrier number modulation."""

import math
from typing import Any

import numpy as np

import transceiver
from papers.page import Claim, Section, Table, beside, model_claim, rising
from papers.plots import Bars, Lines
from papers.search import Lab, Scheme
from transceiver.modem import FEC_LIMIT, Modem

SCHEMES = ("Plain", "SIM", "ISIM", "SNM", "ISNM")
MEASURED_GBPS = {
    1.0: (1.4, 1.4, 1.5, 1.4, 2.7),
    1.5: (math.nan, 2.0, 2.2, 2.0, 3.6),
    2.0: (2.8, 2.6, 2.8, 2.6, 2.6),
}
# At each spectral efficiency, the lit cells (k for SIM, the set K for SNM) and the order that give it.
CHOICES: dict[float, dict[str, dict[Any, int]]] = {
    1.0: {"qam": {4: 2}, "sim": {1: 4, 2: 2}, "snm": {(0, 1, 2): 4, (0, 1): 16}},
    1.5: {"qam": {}, "sim": {2: 4}, "snm": {(0, 1, 2): 8, (0, 1, 3): 4}},
    2.0: {"qam": {4: 4}, "sim": {2: 8, 3: 4}, "snm": {(0, 1, 2): 16, (0, 1, 4): 4}},
}
MODEL_SCHEMES = {
    "Plain BPSK": ("Plain", 4),
    "SNM {0,1,2}": ("SNM", (0, 1, 2)),
    "ISNM {0,1,2}": ("ISNM", (0, 1, 2)),
    "SNM {0,1}": ("SNM", (0, 1)),
    "ISNM {0,1}": ("ISNM", (0, 1)),
}
MODEL_DB = {
    0: (5.5, 7.6, 7.6, 10.7, 10.7),
    12: (14.5, 16.6, 12.1, 19.4, 12.4),
    24: (25.3, 27.4, 17.3, 30.0, 14.6),
}
# The rows of Table 1 that are printed: a label, and which of S1 to S4 its lit cells hold.
TABLE_1 = {0: (), 1: (1,), 4: (4,), 5: (1, 1), 6: (1, 2), 14: (3, 2), 15: (3, 3)}


def _mapper(name: str) -> str:
    return "qam" if name == "Plain" else name[-3:].lower()


def _keys(efficiency: float, name: str, lit: Any) -> dict[str, Any]:
    mapper = _mapper(name)
    keys = {"modem.mapper": mapper, "modem.order": CHOICES[efficiency][mapper][lit]}
    keys["modem.interleave"] = name.startswith("I")
    return keys | {"qam": {}, "sim": {"modem.active": lit}, "snm": {"modem.active_counts": lit}}[mapper]


def _follows_table_1() -> bool:
    code = Modem(transceiver.load_profile("laser-isnm", {"modem.interleave": False}).modem).code
    words = code.map(np.broadcast_to(list(TABLE_1), (1, len(code.block_bits), len(TABLE_1))))[0, 0, :4].T
    points = np.array([0, -1 + 1j, -1 - 1j, 1 + 1j, 1 - 1j])  # dark, then qammod(0:3, 4)
    printed = points[[[*lit, *[0] * (4 - len(lit))] for lit in TABLE_1.values()]]
    return np.allclose(words / words.real.max(), printed)


def reproduce(lab: Lab) -> Section:
    def whole(*choice: Any) -> Scheme:
        return Scheme("laser-isnm", _keys(*choice), False, lab.budget(1000))

    drive = whole(1.0, "Plain", 4).fit(1.4e9, 11)
    curves = lab.run(
        {
            (efficiency, name, lit): whole(efficiency, name, lit).largest_bandwidth(
                drive, 1.3e9 / efficiency**0.5
            )
            for efficiency in CHOICES
            for name in SCHEMES
            for lit in CHOICES[efficiency][_mapper(name)]
        }
    )
    rates = {choice: choice[0] * curve.value / 1e9 for choice, curve in curves.items()}
    gbps = {
        efficiency: {
            name: max(
                (rate for key, rate in rates.items() if key[:2] == (efficiency, name) and rate > 0),
                default=math.nan,
            )
            for name in SCHEMES
        }
        for efficiency in CHOICES
    }
    tilted = lab.run(
        {
            (tilt_db, label): Scheme(
                "laser-isnm",
                _keys(1.0, *choice) | {"link.led_bandwidth_hz": None, "link.tilt_db": tilt_db},
                True,
                5000,
            ).required_snr(4 + tilt_db / 3)
            for tilt_db in MODEL_DB
            for label, choice in MODEL_SCHEMES.items()
        }
    )
    snr_db = {tilt_db: [tilted[tilt_db, label].value for label in MODEL_SCHEMES] for tilt_db in MODEL_DB}
    tables = [
        Table(
            "Largest data rate in Gb/s, measured (Table 2), paper / **ours**, each with its best k or K.",
            ["b/s/Hz", *SCHEMES],
            [[f"{key:g}", *beside(MEASURED_GBPS[key], gbps[key].values(), 2)] for key in CHOICES],
            "The paper's link ends at a cliff: its BPSK and 4-QAM both stop at 1.4 GHz although they are 3 "
            "dB apart, and its photodiode's range ends at 1.6 GHz. ISNM {0,1,2} lights half the band, so "
            "it nearly doubles the rate. Our roll-off is gentle, so the same fit leaves little SNR, and "
            "ISNM gains less.",
        ),
        Table(
            "Required SNR in dB at 1 b/s/Hz, model / **ours**, with gain falling evenly across the band.",
            ["Fall", *MODEL_SCHEMES],
            [[f"{tilt_db} dB", *beside(MODEL_DB[tilt_db], snr_db[tilt_db])] for tilt_db in MODEL_DB],
            "The paper's Fig. 6 has 24.3 dB for plain BPSK, near our last row, but 7.6 and 10.1 dB for "
            "ISNM {0,1,2} and {0,1}, near our first. It takes a response that is flat over half the band "
            "and then drops steeply to give both.",
        ),
    ]
    others = SCHEMES[:-1]
    gentle = "Our gentle roll-off makes noise the limit, not a band edge, which favours small constellations."
    claims = [
        Claim("Table 1's mapping, bit for bit", _follows_table_1()),
        *(
            Claim(
                f"ISNM is fastest at {key:g} b/s/Hz",
                not any(gbps[key][name] >= gbps[key]["ISNM"] for name in others),
            )
            for key in (1.0, 1.5)
        ),
        Claim("ISNM is no faster than plain OFDM at 2 b/s/Hz", gbps[2.0]["ISNM"] <= gbps[2.0]["Plain"]),
        Claim("Interleaving helps SIM too", all(row["ISIM"] > row["SIM"] for row in gbps.values())),
        Claim(
            "ISNM at 1.5 b/s/Hz is the fastest of all",
            max(rates, key=rates.__getitem__)[:2] == (1.5, "ISNM"),
            gentle,
        ),
        Claim(
            "K = {0,1,2} is ISNM's fastest set at 1 and 1.5 b/s/Hz",
            all(rates[key, "ISNM", (0, 1, 2)] == gbps[key]["ISNM"] for key in (1.0, 1.5)),
            gentle + " So {0,1,3} with 4-QAM beats {0,1,2} with 8-QAM.",
        ),
        Claim(
            "Where plain BPSK needs about 24 dB, ISNM {0,1} needs less, and {0,1,2} less still",
            rising(snr_db[24][2], snr_db[24][4], snr_db[24][0]),
            "Both beat plain BPSK, but on an even fall of 24 dB {0,1} wins, since it lights only the "
            "lowest quarter of the band. The paper's order holds on a flat channel.",
        ),
        model_claim(sum(MODEL_DB.values(), ()), [curve.value for curve in tilted.values()]),
    ]
    panels = [
        *(
            Bars(
                f"{key:g} b/s/Hz",
                "Gb/s",
                SCHEMES,
                {"Paper": MEASURED_GBPS[key], "Ours": list(gbps[key].values())},
            )
            for key in (1.0, 1.5)
        ),
        Lines(
            "1 b/s/Hz, 12 dB of fall",
            "Es/N0 (dB)",
            "BER",
            {label: (tilted[12, label].x, tilted[12, label].ber) for label in MODEL_SCHEMES},
            FEC_LIMIT,
        ),
    ]
    return Section(
        "interleaved subcarrier number modulation",
        'J. Chen, B. Deng, C. Chen, M. Liu, H. Y. Fu and H. Haas, "Efficient capacity enhancement using '
        'OFDM with interleaved subcarrier number modulation in bandlimited UOWC systems", Optica '
        "Publishing Group (2023).",
        "The stand-in is `laser-isnm`'s second-order roll-off at the paper's 0.9 GHz. *Fit:* plain BPSK "
        f"reaches 1.4 Gb/s, which takes an Es/N0 of {drive.snr_db:.1f} dB there.",
        panels,
        tables,
        claims,
    )
