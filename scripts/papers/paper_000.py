"""Paper 000: spatial division and pairwise coding."""

import math
from functools import partial
from typing import Any

import transceiver
from papers.page import Claim, Section, Table, beside, figure, model_claim, rising
from papers.plots import Bars, Lines
from papers.search import Curve, Drive, Lab, Scheme
from transceiver.modem import FEC_LIMIT

RATIOS = (0.2, 0.4, 1.0)
SCHEMES = {
    "SISO": ("siso", "none"),
    "SDD": ("sdd", "none"),
    "SDD+SC": ("sdd", "sc"),
    "SDM": ("sdm", "none"),
    "SDM+SC": ("sdm", "sc"),
    "SDM+SCH": ("sdm", "sch"),
    "SDM+2D": ("sdm", "2d"),
}
SDM = list(SCHEMES)[3:]

SIMULATED_MHZ = {"SDM": 34.8, "SDM+SC": 40.4, "SDM+SCH": 56.5, "SDM+2D": 67.9, "SDD+SC": 75.6}
MEASURED_MBPS = {
    (6, 0.2): ("SDD+SC", 292.8),
    (6, 0.4): ("SDM+2D", 475.8),
    (6, 1.0): ("SDM+2D", 527.4),
    (8, 0.2): ("SDM+2D", 203.2),
    (8, 0.4): ("SDM+2D", 593.6),
    (8, 1.0): ("SDM+2D", 688.8),
}
OUTAGE_MHZ = (60, 70, 80, 90, 100)  # the paper has the first three
OUTAGE_PERCENT = dict(zip(SDM, ((1.1, 20.2, 100), (0, 3.4, 73), (0, 22.4, 100), (0, 1.1, 43.8)), strict=True))
MODEL_SCHEMES: dict[str, dict[str, Any]] = {
    "none": {"modem.pwc": "none"},
    "SC": {"modem.pwc": "sc"},
    "SCH": {"modem.pwc": "sch"},
    "2D linear": {"modem.detector": "linear"},
    "2D ML 45°": {},
    "2D ML best θ": {"modem.angle_deg": "auto", "modem.angle_rule": "distance"},
}
MODEL_DB = {
    1.0: (24.0, 22.0, 24.0, 22.7, 22.0, 21.3),
    0.4: (30.7, 29.0, 28.7, 28.3, 26.4, 25.4),
    0.2: (36.7, 35.0, 34.5, 33.8, 32.2, 28.3),
}

Case = tuple[int, float, str]  # b/s/Hz, ratio, scheme


def _scheme(case: Case, perfect_csi: bool, errors: int) -> Scheme:
    efficiency, ratio, name = case
    spatial, pwc = SCHEMES[name]
    order = 2 ** (efficiency // 2 if spatial == "sdm" else efficiency)
    keys = {"modem.spatial": spatial, "modem.pwc": pwc, "modem.order": order, "link.ratio": ratio}
    return Scheme("sdt-pwc", keys, perfect_csi, errors)


def _bandwidths(lab: Lab, drive: Drive, starts_hz: dict[Case, float], perfect_csi: bool) -> dict[Case, Curve]:
    errors = lab.budget(4000 if perfect_csi else 1000)
    return lab.run(
        {
            case: _scheme(case, perfect_csi, errors).largest_bandwidth(
                drive, start_hz, 10 * math.log10(2 * case[1] ** 2) if case[2] == "SISO" else 0
            )
            for case, start_hz in starts_hz.items()
        }
    )


def _outage_percent(name: str, keys: dict[str, float], captures: int) -> float:
    scheme = _scheme((8, 1.0, name), True, 1)
    bubbles = {"link.bubbles_l_per_min": 2.4, "link.bubble_model": "mild"}
    frame_bits = transceiver.load_profile("sdt-pwc").modem.subcarriers * 8 * 100
    return 100 * scheme.point(keys | bubbles, captures * frame_bits).outage


def _model_table(lab: Lab) -> tuple[Table, list[Claim]]:
    link = {"link.led_bandwidth_hz": None, "link.tilt_db": 12, "modem.subcarriers": 64}
    found = lab.run(
        {
            (ratio, name): Scheme("sdt-pwc", link | keys | {"link.ratio": ratio}, True, 5000).required_snr(26)
            for ratio in MODEL_DB
            for name, keys in MODEL_SCHEMES.items()
        }
    )
    ours = {ratio: [found[ratio, name].value for name in MODEL_SCHEMES] for ratio in MODEL_DB}
    table = Table(
        "Required SNR in dB, model / **ours**: SDM, 16-QAM, gain falling 12 dB across the band.",
        ["Ratio", *MODEL_SCHEMES],
        [[f"{ratio:g}", *beside(MODEL_DB[ratio], ours[ratio])] for ratio in MODEL_DB],
        "The paper fixes θ at 45°; the last column chooses it for each group (`modem.angle_deg: auto`).",
    )
    return table, [
        model_claim(sum(MODEL_DB.values(), ()), [curve.value for curve in found.values()]),
        Claim("(Model) chosen angles beat 45° by 3 dB at ratio 0.2", ours[0.2][4] - ours[0.2][5] >= 3),
    ]


def reproduce(lab: Lab) -> Section:
    drive = _scheme((6, 0.2, "SDM"), True, 5000).fit(SIMULATED_MHZ["SDM"] * 1e6, 28)
    cases = [(efficiency, ratio, name) for efficiency in (6, 8) for ratio in RATIOS for name in SCHEMES]
    curves = _bandwidths(lab, drive, dict.fromkeys(cases, 80e6), True)
    mhz = {case: curve.value / 1e6 for case, curve in curves.items()}
    rivals = {case: mhz[case] * 1e6 for case in cases if case[2] in ("SDD+SC", "SDM+SC", "SDM+SCH", "SDM+2D")}
    mbps = {
        case: case[0] * curve.value / 1e6 for case, curve in _bandwidths(lab, drive, rivals, False).items()
    }
    winner = {
        key: max((case for case in mbps if case[:2] == key), key=mbps.__getitem__) for key in MEASURED_MBPS
    }
    outage = lab.run(
        {
            (name, width): partial(_outage_percent, name, drive.at(width * 1e6), lab.budget(300))
            for name in SDM
            for width in OUTAGE_MHZ
        }
    )
    model_table, model_claims = _model_table(lab)
    tables = [
        Table(
            "Largest bandwidth in MHz at 6 b/s/Hz, simulated (Fig. 6), paper / **ours**.",
            ["Ratio", *SCHEMES],
            [
                [
                    f"{ratio:g}",
                    *beside(
                        [SIMULATED_MHZ.get(name, math.nan) if ratio == 0.2 else math.nan for name in SCHEMES],
                        [mhz[6, ratio, name] for name in SCHEMES],
                    ),
                ]
                for ratio in RATIOS
            ],
            "The paper's response must be flatter than ours up to about 70 MHz and steeper beyond: there, "
            "the same gain in SNR buys more bandwidth at first, and then almost none.",
        ),
        Table(
            "Best data rate in Mb/s, measured (Figs. 10 and 11).",
            ["b/s/Hz", "Ratio", "Paper", "Ours"],
            [
                [
                    str(key[0]),
                    f"{key[1]:g}",
                    f"{rate} {name}",
                    f"**{figure(mbps[winner[key]], 0)}** {winner[key][2]}",
                ]
                for key, (name, rate) in MEASURED_MBPS.items()
            ],
            "The same response explains these: from ratio 0.4 to 1 the paper's best rate grows by 11 and "
            "16 %, and ours by about 40 %. We also keep the noise that was fitted to its simulation, and "
            "at ratio 0.2 its bench did worse than its simulation (48.8 against 75.6 MHz for SDD+SC). Of "
            "the seven schemes, the four with PWC were tried.",
        ),
        Table(
            "Outage in % under mild bubbles at 8 b/s/Hz and ratio 1 (Table 2), paper / **ours**, with "
            "perfect channel knowledge.",
            ["Scheme", *(f"{width} MHz" for width in OUTAGE_MHZ)],
            [
                [
                    name,
                    *beside(
                        [*OUTAGE_PERCENT[name], math.nan, math.nan], [outage[name, w] for w in OUTAGE_MHZ]
                    ),
                ]
                for name in SDM
            ],
            "Our link has more margin at ratio 1, so outage sets in at a wider band. 2D gains less over SC "
            "than in the paper, since our fades seldom part the channels by much. Each channel fades by up "
            "to 3 dB. The campaign plan `bubbles` runs this experiment on a bench, real or mock.",
        ),
        model_table,
    ]
    panels = [
        Lines(
            "6 b/s/Hz, ratio 0.2",
            "Bandwidth (MHz)",
            "BER",
            {name: ([x / 1e6 for x in curves[6, 0.2, name].x], curves[6, 0.2, name].ber) for name in SCHEMES},
            FEC_LIMIT,
        ),
        Bars(
            "Best rate, by b/s/Hz and ratio",
            "Mb/s",
            [f"{efficiency}\n{ratio:g}" for efficiency, ratio in MEASURED_MBPS],
            {
                "Paper": [rate for _, rate in MEASURED_MBPS.values()],
                "Ours": [mbps[c] for c in winner.values()],
            },
        ),
        Lines(
            "Under bubbles",
            "Bandwidth (MHz)",
            "Outage (%)",
            {name: (OUTAGE_MHZ, [outage[name, width] for width in OUTAGE_MHZ]) for name in SDM},
        ),
    ]
    return Section(
        "spatial division and pairwise coding",
        'J. Wang, C. Chen, B. Deng, Z. Wang, M. Liu and H. Y. Fu, "Enhancing underwater VLC with spatial '
        'division transmission and pairwise coding", Opt. Express 31(10), 16812–16832 (2023).',
        "The stand-in is `sdt-pwc`'s first-order 20 MHz LED. *Fit:* plain SDM at ratio 0.2 reaches 34.8 "
        f"MHz, which takes an Es/N0 of {drive.snr_db:.1f} dB there. SISO gets twice the power, on the "
        "weaker channel: the paper does not say which, but its SISO gets worse as the ratio falls. On the "
        "stronger, it always has its ratio-1 figure.",
        panels,
        tables,
        _claims(mhz, winner, outage) + model_claims,
    )


def _claims(
    mhz: dict[Case, float], winner: dict[tuple[int, float], Case], outage: dict[tuple[str, int], float]
) -> list[Claim]:
    def at(efficiency: int, ratio: float, *names: str) -> list[float]:
        return [mhz[efficiency, ratio, name] for name in names]

    def alike(first: float, second: float) -> bool:
        return math.isclose(first, second, rel_tol=0.04)

    mean = {name: sum(outage[name, width] for width in OUTAGE_MHZ) / len(OUTAGE_MHZ) for name in SDM}
    return [
        Claim("6 b/s/Hz, ratio 0.2: SDM < +SC < +SCH < +2D", rising(*at(6, 0.2, *SDM))),
        Claim("6 b/s/Hz, ratio 0.2: SDD+SC is best", max(at(6, 0.2, *SCHEMES)) == mhz[6, 0.2, "SDD+SC"]),
        Claim("6 b/s/Hz, ratio 0.2: SISO stays under 30 MHz", mhz[6, 0.2, "SISO"] < 30),
        Claim("6 b/s/Hz, ratio 0.4: SISO is worst", min(at(6, 0.4, *SCHEMES)) == mhz[6, 0.4, "SISO"]),
        Claim("6 b/s/Hz, ratio 0.4: SDM+2D is best", max(at(6, 0.4, *SCHEMES)) == mhz[6, 0.4, "SDM+2D"]),
        Claim(
            "6 b/s/Hz, ratio 0.4: SDM+SC is a little ahead of SDM+SCH",
            rising(*at(6, 0.4, "SDM+SCH", "SDM+SC")),
            "A near tie, which the response decides: ours falls more gently at the band's top, so SC gains "
            "less.",
        ),
        Claim(
            "Ratio 1: SISO equals SDD, SCH equals plain SDM, and 2D equals SC (to 4 %)",
            all(
                alike(*at(6, 1, *pair))
                for pair in (("SISO", "SDD"), ("SDM", "SDM+SCH"), ("SDM+SC", "SDM+2D"))
            ),
        ),
        Claim(
            "8 b/s/Hz, ratio 0.2: SDD lies above SDM and SDM+SC, and below SDM+SCH and SDM+2D",
            max(at(8, 0.2, *SDM[:2])) < min(at(8, 0.2, "SDD", "SDD+SC"))
            and max(at(8, 0.2, "SDD", "SDD+SC")) < min(at(8, 0.2, *SDM[2:])),
            "SDD+SC and SDM+SCH tie, to about 1 %. The rest of the order holds.",
        ),
        Claim(
            "8 b/s/Hz, ratios 0.4 and 1: every SDM scheme beats SDD",
            all(max(at(8, ratio, "SDD", "SDD+SC")) < min(at(8, ratio, *SDM)) for ratio in RATIOS[1:]),
        ),
        Claim(
            "Measured: the best scheme in each of the six cases (to 4 %, since 2D ties with SC at ratio 1)",
            all(alike(mhz[winner[key]], mhz[(*key, name)]) for key, (name, _) in MEASURED_MBPS.items()),
        ),
        Claim(
            "Bubbles: 2D has less outage than SC, and SC less than SDM",
            rising(*map(mean.get, ("SDM+2D", "SDM+SC", "SDM"))),
        ),
        Claim(
            "Bubbles: SCH is about as bad as plain SDM (to 5 points)", abs(mean["SDM+SCH"] - mean["SDM"]) < 5
        ),
    ]
