"""Polyphase resampling, at any ratio, of only the windows that are needed."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .simd import LANES, dot

_TAPS_PER_TRANSITION = 3.9  # Kaiser's rule for 64 dB
_KAISER_BETA = 6.1
_PHASES = 2048  # per half cycle of the top frequency: the nearest phase errs by -67 dB
_LONGEST = 256  # samples of the lower rate
_ONE = 1 << 32  # positions inside a window are fixed point


def design_table(step: float, top: float) -> NDArray[np.float32]:
    """A low-pass filter `[phase, tap]` that takes one sample for every `step`.

    It passes up to `top` cycles per input sample and stops what would fold onto that. Every phase sums to
    one, so a DC offset stays out of the band, and where `step` ≤ 1 phase 0 is the identity.
    """
    rate = min(1.0, 1 / step)
    length = min(_TAPS_PER_TRANSITION / max(rate - 2 * top, 1e-9), _LONGEST / rate)
    taps = LANES * math.ceil(length / LANES - 0.1)
    phases = math.ceil(_PHASES * 2 * top)
    distance = np.arange(taps) - (taps // 2 - 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (2 * distance / taps) ** 2, 0)))
    table = np.sinc(rate * distance) * window
    return (table / table.sum(axis=1, keepdims=True)).astype(np.float32)


@njit(cache=True, nogil=True)
def resample_windows(
    samples: NDArray, origin: int, starts: NDArray, step: float, table: NDArray, out: NDArray
) -> None:
    """Fill `out[window, point]` with the signal at `starts[window] + point * step`.

    Positions count samples of the stream, of which `samples[0]` is number `origin`. Beyond its ends the
    signal holds its last value.
    """
    phases, taps = table.shape[0] - 1, table.shape[1]
    points = out.shape[1]
    span = int(points * step) + taps + 2
    scratch = np.empty(span, np.float32)
    advance = int(step * _ONE + 0.5)
    for window in range(len(starts)):
        whole = math.floor(starts[window])
        first = whole - origin - (taps // 2 - 1)
        if first >= 0 and first + span <= len(samples):
            inside = samples[first : first + span]
            for index in range(span):
                scratch[index] = inside[index]
        else:
            for index in range(span):
                scratch[index] = samples[min(max(first + index, 0), len(samples) - 1)]
        position = int((starts[window] - whole) * _ONE)
        row = out[window]
        for point in range(points):
            phase = ((position & (_ONE - 1)) * phases + _ONE // 2) >> 32
            row[point] = dot(scratch, position >> 32, table, phase)
            position += advance
