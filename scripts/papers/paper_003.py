"""Paper 003: dual pairwise coding for MIMO."""

import math
from typing import Any

from papers.page import Claim, Section, Table, beside, model_claim, rising
from papers.plots import Bars, Lines
from papers.search import Lab, Scheme

SCHEMES = {"None": "none", "SCH": "sch", "SC": "sc", "Dual": "2d"}
OTHERS = list(SCHEMES)[:3]
SIMULATED_BER, MEASURED_BER = 1e-5, 1e-4
LED: dict[str, Any] = {"link.led_bandwidth_hz": 15e6}
TILT: dict[str, Any] = {"link.led_bandwidth_hz": None, "link.tilt_db": 35}
# Order, matrix, response, and the paper's savings over none, SCH and SC.
SIMULATED = {
    "4-QAM, LED": (4, "II", LED, (37, 23, 12)),
    "4-QAM, 35 dB fall": (4, "II", TILT, (37, 23, 12)),
    "16-QAM, LED": (16, "II", LED, (30, 21, 13)),
    "16-QAM, 35 dB fall": (16, "II", TILT, (30, 21, 13)),
    "4-QAM, LED, Case V": (4, "V", LED, (math.nan, 21, 31)),
}
# Matrix, bit rate, and the paper's savings.
MEASURED = {"Case A, 496 Mb/s": ("A", 496e6, (10, 10, 0)), "Case B, 248 Mb/s": ("B", 248e6, (math.nan, 5, 5))}
MODEL_DB = {"4-QAM, LED": (15.6, 2.2, 13.5), "4-QAM, 35 dB fall": (29.0, 15.7, 13.5)}


def reproduce(lab: Lab) -> Section:
    tasks = {}
    for name, pwc in SCHEMES.items():
        scheme = {"modem.pwc": pwc, "modem.angle_rule": "distance"}
        for case, (order, matrix, response, _) in SIMULATED.items():
            keys = scheme | response | {"modem.channels": 4, "modem.order": order, "link.crosstalk": matrix}
            errors, start_db = (lab.budget(120), 14) if case in MODEL_DB else (lab.budget(60), 30)
            tasks[case, name] = Scheme("mimo-dpwc", keys, True, errors, SIMULATED_BER).required_snr(start_db)
        for case, (matrix, rate_bps, _) in MEASURED.items():
            keys = scheme | {"link.crosstalk": matrix, "modem.bandwidth_hz": rate_bps / 4, "modem.frames": 1}
            tasks[case, name] = Scheme("mimo-dpwc", keys, False, lab.budget(80), MEASURED_BER).required_snr(
                24
            )
    curves = lab.run(tasks)
    paper = {case: row[-1] for case, row in (SIMULATED | MEASURED).items()}
    saving = {
        case: [curves[case, name].value - curves[case, "Dual"].value for name in OTHERS] for case in paper
    }
    heads = ["", *(f"Over {name}" for name in OTHERS)]
    tables = [
        Table(
            "SNR that dual PWC saves at a BER of 1e-5, in dB, simulated (Figs. 5 and 8), paper / **ours**.",
            heads,
            [[case, *beside(paper[case], saving[case])] for case in SIMULATED],
            "The stated LED falls by under 6 dB across the 25 MHz band, so it cannot give the paper's "
            "savings, nor the 24 to 39 dB between subcarriers that the paper reports. A fall of 35 dB, "
            "within that range, comes closer. The saving over SC depends on the matrix alone, and comes "
            "close. The model gives "
            + "; ".join(f"{', '.join(map(str, row))} ({case})" for case, row in MODEL_DB.items())
            + ".",
        ),
        Table(
            "The same at 1e-4 with 4-QAM on 2×2, measured (Figs. 11 and 12), paper / **ours**, after a "
            "training pass.",
            heads,
            [[case, *beside(paper[case], saving[case])] for case in MEASURED],
            "The paper's measured responses are a figure, and first-order LEDs stand in. In Case A the "
            "gain comes from the roll-off alone, and theirs is evidently steeper. Its saving of 8 dB over "
            "no coding in Case B is at a BER of 1e-3.",
        ),
    ]
    led, tilt, case_v = (saving[case] for case in ("4-QAM, LED", "4-QAM, 35 dB fall", "4-QAM, LED, Case V"))
    case_a, case_b = (saving[case] for case in MEASURED)

    def in_order(response: str) -> bool:
        return all(rising(*saving[f"{order}-QAM, {response}"][::-1]) for order in (4, 16))

    claims = [
        Claim("Dual PWC is best in every simulation", all(min(saving[case]) > 0 for case in SIMULATED)),
        Claim(
            "With the stated LED, SC beats SCH, which beats no coding",
            in_order("LED"),
            "That LED leaves far less imbalance between subcarriers than the matrix leaves between channels, "
            "so SCH is ahead of SC.",
        ),
        Claim("With a 35 dB fall, SC beats SCH, which beats no coding", in_order("35 dB fall")),
        Claim(
            "What SCH saves does not depend on the roll-off (to 1 dB)",
            abs(led[0] - led[1] - tilt[0] + tilt[1]) < 1,
        ),
        Claim(
            "What SC saves does not depend on the matrix (to 1 dB)",
            abs(led[0] - led[2] - case_v[0] + case_v[2]) < 1,
        ),
        Claim(
            "Case A: dual equals SC and SCH equals none (to 1.5 dB), and the first two win",
            abs(case_a[2]) < 1.5 and abs(case_a[0] - case_a[1]) < 1.5 and min(case_a[:2]) > 1.5,
        ),
        Claim("Case B: dual PWC is best", min(case_b) > 0),
        model_claim(
            sum(MODEL_DB.values(), ()),
            led + tilt,
            "`--quick` counts only 30 errors a point." if lab.quick else "",
        ),
    ]
    panels = [
        *(
            Lines(
                case, "Es/N0 (dB)", "BER", {name: curves[case, name][1:] for name in SCHEMES}, SIMULATED_BER
            )
            for case in MODEL_DB
        ),
        Bars(
            "What dual PWC saves, 4-QAM",
            "dB",
            heads[1:],
            {"Paper": paper["4-QAM, LED"], "LED": led, "35 dB fall": tilt},
        ),
    ]
    return Section(
        "dual pairwise coding for MIMO",
        'H. G. Olanrewaju, J. Thompson and W. O. Popoola, "Pairwise coding for MIMO-OFDM visible light '
        'communication", IEEE Trans. Wireless Commun. 19(2), 1210–1220 (2020).',
        "Nothing is fitted. The matrices are the paper's (4×4: Case II unless named), and the angles "
        "follow its distance rule. The LEDs are first-order: 15 MHz in simulation, 12 and 15 MHz on the "
        "bench. The paper's SNR is Eb/N0, which leaves the savings the same.",
        panels,
        tables,
        claims,
    )
