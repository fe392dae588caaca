"""Reads a looping signal at the scope's instants."""

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import fft

# Spline knots in a cycle of the highest frequency. The error there is (1/7)^4, or -68 dB.
_KNOTS_PER_CYCLE = 8
_PADDING = 3


def spline_of(spectrum: NDArray) -> NDArray[np.float32]:
    """Cubic B-spline coefficients `[channel, knot + 3]` of one period, from its Fourier series.

    The series is `[channel, harmonic]`, from DC up. Dividing out the spline's own spectrum
    leaves its images as the only error.
    """
    harmonics = spectrum.shape[1]
    knots = fft.next_fast_len(_KNOTS_PER_CYCLE * harmonics, real=True)
    corrected = (spectrum / np.sinc(np.arange(harmonics) / knots) ** 4).astype(np.complex64)
    return np.pad(fft.irfft(corrected, knots, norm="forward"), ((0, 0), (1, _PADDING - 1)), mode="wrap")


def add_loop(
    out: NDArray, spline: NDArray, start: float, step: float, gains: NDArray, gain_step: float
) -> None:
    """Adds the looping `spline`, read at `start + n step` periods, to one channel's `out`.

    Sample n is scaled by `gains`, interpolated linearly at `n gain_step`.
    """
    knots = len(spline) - _PADDING
    _add_loop(out, spline, start * knots, step * knots % knots, np.ascontiguousarray(gains), gain_step)


@njit(cache=True, nogil=True, fastmath={"contract"})
def _add_loop(
    out: NDArray, spline: NDArray, start: float, step: float, gains: NDArray, gain_step: float
) -> None:
    knots = len(spline) - _PADDING
    origin = start
    for n in range(len(out)):
        position = origin + n * step  # never a running sum, whose rounding would add a clock offset
        if position >= knots:
            origin -= knots
            position -= knots
        knot = np.uint64(max(position, 0.0))
        t = position - knot
        a, b = spline[knot], spline[knot + np.uint64(1)]
        c, d = spline[knot + np.uint64(2)], spline[knot + np.uint64(3)]
        value = a + 4 * b + c + t * (3 * (c - a) + t * (3 * (a + c - 2 * b) + t * (d - a + 3 * (b - c))))
        at = n * gain_step
        before = np.uint64(at)
        gain = gains[before] + (at - before) * (gains[before + np.uint64(1)] - gains[before])
        out[n] += gain * value * (1 / 6)
