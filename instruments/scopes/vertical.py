"""A channel's vertical range, and the range that a measured signal calls for."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

CREST_FACTOR = 10 ** (14 / 20)  # OFDM peaks over rms
FADE_MARGIN = 10 ** (3 / 20)  # the link may get this much stronger
CLIPPED_SHARE = 1e-3  # of samples on the rails, above which the range is too small
RESOLVED_CODES = 2.0  # an rms below this is mostly quantisation
LEVEL_SAMPLES = 200_000


class Vertical(NamedTuple):
    """Volts per division, and the voltage at the centre of the screen."""

    scale_v: float
    centre_v: float


class Scaling(NamedTuple):
    """What a preamble says of one channel's record: `volts = codes * volts_per_code + offset_v`."""

    sample_interval_s: float
    points: int
    volts_per_code: float
    offset_v: float


@dataclass(frozen=True)
class Level:
    """A signal as one record shows it. It needs `half_range_v` on each side of `mean_v`."""

    mean_v: float
    half_range_v: float
    resolved: bool
    clipped: bool


def is_clipped(codes: NDArray, rails: tuple[int, int]) -> bool:
    codes = _spread(codes)
    return bool(np.mean((codes <= rails[0]) | (codes >= rails[1])) > CLIPPED_SHARE)


def measure_level(codes: NDArray, volts_per_code: float, offset_v: float, rails: tuple[int, int]) -> Level:
    """The level of one channel's `codes` [sample]."""
    step = max(1, (rails[1] - rails[0]) // 254)  # of an 8-bit ADC
    sample = _spread(codes)
    mean, rms = float(sample.mean()), float(sample.std())
    peak = max(float(codes.max()) - mean, mean - float(codes.min()))
    half_range = FADE_MARGIN * max(CREST_FACTOR * rms, peak + step, 2 * step)
    return Level(
        mean_v=mean * volts_per_code + offset_v,
        half_range_v=half_range * volts_per_code,
        resolved=rms >= RESOLVED_CODES * step,
        clipped=is_clipped(codes, rails),
    )


def round_up(scale_v: float) -> float:
    """To two significant digits, which every scope's fine scale can take."""
    exponent = math.floor(math.log10(scale_v)) - 1
    return float(f"{math.ceil(scale_v / 10**exponent - 1e-6)}e{exponent}")


def _spread(codes: NDArray) -> NDArray:
    return codes[:: len(codes) // LEVEL_SAMPLES | 1]
