"""What a source's static curve does to a Gaussian drive."""

from math import factorial

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import NDArray

_SCORES = np.linspace(-7, 7, 561)
_ORDERS = 16
_PROBABILITY = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_PROJECTION = (
    _PROBABILITY[:, None]
    * hermevander(_SCORES, _ORDERS)
    / np.sqrt([float(factorial(order)) for order in range(_ORDERS + 1)])
)


def apply_curve(input_v: NDArray, output_v: NDArray, swing_v: NDArray) -> NDArray:
    """A tabulated curve, continued beyond its ends along its outer eighths, but never falling."""
    span = max(1, len(input_v) // 8)
    low = (output_v[span] - output_v[0]) / (input_v[span] - input_v[0])
    high = (output_v[-1] - output_v[-1 - span]) / (input_v[-1] - input_v[-1 - span])
    beyond = swing_v - np.clip(swing_v, input_v[0], input_v[-1])
    return np.interp(swing_v, input_v, output_v) + beyond * np.where(beyond < 0, max(low, 0), max(high, 0))


def hermite_terms(input_v: NDArray, output_v: NDArray, rms_v: float) -> NDArray:
    """Uncorrelated parts `[tx, order]` of each curve's output, over the drive's rms.

    Order 1 is the gain left after compression (Bussgang's); those above are distortion.
    """
    return np.array([apply_curve(input_v, row, rms_v * _SCORES) for row in output_v]) @ _PROJECTION / rms_v


def distortion_spectra(
    frequencies_hz: NDArray, band_hz: tuple[float, float], generator_rate_hz: float | None
) -> NDArray:
    """Density `[order, frequency]`, from order 2 up, of each part of a flat drive, over the drive's own.

    Part n has the drive's autocorrelation to the power n. Given a rate, it folds at the Nyquist frequency.
    """
    points = 1 << 14
    rate_hz = min(generator_rate_hz or np.inf, 32 * band_hz[1])
    grid_hz = np.fft.rfftfreq(points, 1 / rate_hz)
    half_bin_hz = grid_hz[1] / 2
    correlation = np.fft.irfft((grid_hz >= band_hz[0] - half_bin_hz) & (grid_hz <= band_hz[1] + half_bin_hz))
    parts = np.cumprod(np.tile(correlation / correlation[0], (_ORDERS, 1)), axis=0)[1:]
    densities = np.maximum(np.fft.rfft(parts).real, 0) * correlation[0]
    return np.array([np.interp(frequencies_hz, grid_hz, row) for row in densities])


def received(response: NDArray, density: float, terms: NDArray, spectra: NDArray) -> tuple[NDArray, NDArray]:
    """Densities `[rx, frequency]` of each direct path's signal, and of the distortion from all sources."""
    power = np.abs(response) ** 2 * density
    signal = np.einsum("frr->rf", power) * terms[:, 1:2] ** 2
    return signal, np.einsum("frt,tf->rf", power, terms[:, 2:] ** 2 @ spectra)


def to_signal(terms: NDArray) -> NDArray:
    """Each source's distortion power over its signal's."""
    return np.sum(terms[:, 2:] ** 2, axis=1) / terms[:, 1] ** 2
