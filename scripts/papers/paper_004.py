"""Paper 004: multi-band CAP with multi-mode index modulation."""

import math
from functools import partial
from typing import Any

import numpy as np

import transceiver
from papers.page import Claim, Section, Table, beside, figure, model_claim, rising
from papers.plots import Bars, Lines
from papers.search import Lab, Scheme
from transceiver.modem import FEC_LIMIT

BANDS = (4, 8, 12, 16)
DETECTORS = ("ml", "enhanced-llr", "llr")
MODEL_DB = {"psk": (10.5, 11.0, 11.8), "qam": (10.8, 11.0, 11.5), "circular": (9.7, 9.8, 10.4)}
DETECTORS_DB, MODES_DB = (9.0, 9.1, 9.8), (9.4, 9.1, 8.2)
PAPR_DB = (6.0, 8.2, 8.7, 9.0)
PWC_MHZ = {"none": 15.7, "band": 16.1, "block": 19.3}
VARIANTS: dict[str, dict[str, Any]] = {
    "CAP": {"modem.mapper": "qam", "modem.order": 4, "modem.pwc": "none", "modem.detector": "auto"},
    "IM": {"modem.mapper": "sim", "modem.order": 8},
    "DM": {"modem.mapper": "dm", "modem.order": 2, "modem.second_order": 4},
    "MM": {},
}
RECEIVERS: dict[str, dict[str, Any]] = {
    "MM, enhanced LLR": {},
    "MM, exact ML": {"modem.detector": "ml"},
    "4-QAM, linear": VARIANTS["CAP"] | {"modem.detector": "linear"},
}
VARIANTS_MHZ = {4: (17.0, 16.0, 18.3, 19.4), 8: (16.0, math.nan, 16.6, 19.3)}


def _papr_db(keys: dict[str, Any]) -> float:
    """The power that one sample in a thousand exceeds, over the mean."""
    free = {"generator.model": None, "modem.pwc": "none", "modem.data_symbols": 8192}
    power = transceiver.waveform(transceiver.load_profile("cap-mm", keys | free)).samples ** 2
    return 10 * math.log10(np.quantile(power, 1 - 1e-3) / power.mean())


def reproduce(lab: Lab) -> Section:
    def flat(keys: dict[str, Any]) -> Any:
        return Scheme("cap-mm", {"link.ideal": True, "modem.pwc": "none"} | keys, True, 5000).required_snr(7)

    def whole(keys: dict[str, Any]) -> Scheme:
        usual = {"modem.detector": "enhanced-llr", "modem.frames": 4}
        return Scheme("cap-mm", usual | keys, False, lab.budget(1000))

    awgn = lab.run(
        {
            (modes, detector): flat({"modem.modes": modes, "modem.detector": detector})
            for modes in MODEL_DB
            for detector in DETECTORS
        }
        | {(name, "ml"): flat(VARIANTS[name]) for name in ("IM", "DM")}
    )
    snr_db = {modes: [awgn[modes, detector].value for detector in DETECTORS] for modes in MODEL_DB}
    by_modes = [row[1] for row in snr_db.values()]
    rival_db = min(awgn[name, "ml"].value for name in ("IM", "DM"))
    papr = lab.run(
        {(n, m): partial(_papr_db, VARIANTS[n] | {"modem.bands": m}) for n in ("CAP", "MM") for m in BANDS}
    )
    mm_papr = [papr["MM", bands] for bands in BANDS]

    drive = whole({"modem.pwc": "none"}).fit(PWC_MHZ["none"] * 1e6, 20)
    schemes: dict[Any, dict[str, Any]] = {
        (row, pwc): keys | {"modem.pwc": pwc} for row, keys in RECEIVERS.items() for pwc in PWC_MHZ
    }
    schemes |= {(name, m): keys | {"modem.bands": m} for name, keys in VARIANTS.items() for m in BANDS}
    curves = lab.run({key: whole(keys).largest_bandwidth(drive, 18e6) for key, keys in schemes.items()})
    mhz = {key: curve.value / 1e6 for key, curve in curves.items()}
    coded = {row: [mhz[row, pwc] for pwc in PWC_MHZ] for row in RECEIVERS}
    none, band, block = coded["MM, enhanced LLR"]
    tables = [
        Table(
            "Required SNR in dB of 8CAP-MM in white noise, simulated (Figs. 5 and 6), model / **ours**.",
            ["Modes", "ML", "Enhanced LLR", "LLR", "Paper, enhanced LLR"],
            [
                [modes, *beside(MODEL_DB[modes], snr_db[modes]), str(paper_db)]
                for modes, paper_db in zip(MODEL_DB, MODES_DB, strict=True)
            ],
            f"The paper's Fig. 5 gives {', '.join(map(str, DETECTORS_DB))} dB for the three detectors (its "
            "text swaps the last two), which matches its 8-QAM figure. Its SNR scale lies about 1.6 dB "
            "below Es/N0 throughout, so compare differences. Its mode partitions are in a figure that is "
            "missing from our copy: ours maximise the distance within a mode. With ML, IM needs "
            f"{figure(awgn['IM', 'ml'].value)} dB and DM {figure(awgn['DM', 'ml'].value)} dB.",
        ),
        Table(
            "PAPR in dB at a probability of 1e-3 (Fig. 7), paper / **ours**.",
            ["Bands", *map(str, BANDS)],
            [["MM", *beside(PAPR_DB, mm_papr)]],
            "The paper gives neither its roll-off nor the window of its PAPR. Ours is the power that one "
            "sample in a thousand exceeds, at a roll-off of 0.15; for Gaussian noise that is 10.3 dB.",
        ),
        Table(
            "Largest bandwidth in MHz of 8-band CAP for each PWC, measured (Fig. 11), paper / **ours**.",
            ["", *PWC_MHZ],
            [
                [row, *beside([math.nan] * 3 if RECEIVERS[row] else PWC_MHZ.values(), coded[row])]
                for row in RECEIVERS
            ],
            "Undoing PWC linearly spreads the weakest band's noise over its group. That helps plain QAM. "
            "At 8 bands, though, block PWC puts that same noise on two cells of one MM block, which a "
            "cell-by-cell detector takes to be independent. Exact ML (`modem.detector: ml`) does not, and "
            "recovers most of the paper's gain.",
        ),
        Table(
            "The same for plain CAP, and for IM, DM and MM with block PWC (Fig. 12), paper / **ours**.",
            ["Bands", *VARIANTS],
            [
                [str(m), *beside(VARIANTS_MHZ.get(m, [math.nan] * 4), [mhz[name, m] for name in VARIANTS])]
                for m in BANDS
            ],
        ),
    ]
    tie = "At 8 bands they tie, since linear decoding takes away what block PWC gains for MM."
    claims = [
        Claim("ML beats enhanced LLR, which beats LLR", all(rising(*row) for row in snr_db.values())),
        Claim(
            "Enhanced LLR is within 0.3 dB of ML on circular modes",
            snr_db["circular"][1] - snr_db["circular"][0] < 0.3,
        ),
        Claim("Circular (7,1) beats 8-QAM, which beats 8-PSK", rising(*by_modes[::-1])),
        Claim("MM with circular modes beats IM and DM in white noise", by_modes[2] < rival_db),
        Claim(
            "So does MM with the other modes",
            max(by_modes) < rival_db,
            "The paper's DM constellation is in the missing figure too. Ours, from a QAM chequerboard, "
            "beats them.",
        ),
        Claim("PAPR grows with the number of bands", rising(*mm_papr)),
        Claim(
            "MM has the PAPR of plain CAP (to 0.3 dB at 8 bands)", abs(papr["MM", 8] - papr["CAP", 8]) < 0.3
        ),
        Claim("Band PWC widens the band", none < band),
        Claim(
            "Block PWC widens it further",
            max(none, band) < block,
            "Not with linear decoding of MM: see above.",
        ),
        Claim(
            "(Ours) it does with exact ML, and with 4-QAM",
            all(rising(*row) for row in list(coded.values())[1:]),
        ),
        Claim(
            "With block PWC, MM beats DM and IM",
            all(mhz["MM", m] > max(mhz["DM", m], mhz["IM", m]) for m in BANDS),
            tie,
        ),
        Claim("MM with block PWC beats plain CAP", all(mhz["MM", m] > mhz["CAP", m] for m in BANDS), tie),
        Claim(
            "MM does worse with more bands",
            mhz["MM", 16] < mhz["MM", 4],
            "The paper blames PAPR on a nonlinear LED. Our PAPR grows by under 1 dB, and our LED saturates "
            "mildly.",
        ),
        model_claim(MODEL_DB["psk"] + MODEL_DB["circular"], snr_db["psk"] + snr_db["circular"])._replace(
            text="(Model) the 8-PSK and circular figures are within 0.3 dB"
        ),
        model_claim(
            MODEL_DB["qam"],
            snr_db["qam"],
            "Ours need less: a mode's points are √20 apart, and modes 4 apart give the model's.",
        )._replace(text="(Model) so are the 8-QAM figures"),
    ]
    plotted = {pwc: ("MM, enhanced LLR", pwc) for pwc in PWC_MHZ} | {"block, ML": ("MM, exact ML", "block")}
    panels = [
        Lines(
            "Circular (7,1) modes in white noise",
            "Es/N0 (dB)",
            "BER",
            {name: awgn["circular", name][1:] for name in DETECTORS},
            FEC_LIMIT,
        ),
        Bars(
            "PAPR at 1e-3", "dB", [f"{bands} bands" for bands in BANDS], {"Paper": PAPR_DB, "Ours": mm_papr}
        ),
        Lines(
            "8CAP-MM, by PWC",
            "Bandwidth (MHz)",
            "BER",
            {name: ([x / 1e6 for x in curves[key].x], curves[key].ber) for name, key in plotted.items()},
            FEC_LIMIT,
        ),
    ]
    return Section(
        "multi-band CAP with multi-mode index modulation",
        'Y. Nie, C. Chen, Z. Zeng, X. You and G. Shen, "Multi-mode index modulation aided multi-band CAP '
        'with balanced pairwise coding for bandlimited VLC systems", J. Lightw. Technol. (published online '
        "2024), doi:10.1109/JLT.2024.3485961.",
        "The stand-in is `cap-mm`'s mildly saturating third-order LED: 3 dB down at the paper's 9 MHz, and "
        "18 dB at 18 MHz, where the paper has about 17. *Fit:* 8CAP-MM without PWC reaches 15.7 MHz, which "
        f"takes an Es/N0 of {drive.snr_db:.1f} dB there. As in the paper, PWC is undone linearly before the "
        "enhanced LLR detector.",
        panels,
        tables,
        claims,
    )
