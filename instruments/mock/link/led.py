"""The light source: its roll-off and its saturation."""

import numpy as np
from numpy.typing import NDArray


def butterworth(frequencies_hz: NDArray, bandwidth_hz: float, order: int) -> NDArray[np.complex128]:
    """An analogue low-pass with |H|^2 = 1 / (1 + (f / bandwidth)^(2 order))."""
    response = np.ones(len(frequencies_hz), complex)
    for pole in np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order)):
        response *= -pole / (1j * frequencies_hz / bandwidth_hz - pole)
    return response


def tilt(frequencies_hz: NDArray, band_hz: tuple[float, float], tilt_db: float) -> NDArray[np.complex128]:
    """Gain falling linearly in dB by `tilt_db` across the band, with minimum phase.

    It is 1 below the band, and keeps falling up to twice the band's top. The phase is the
    Hilbert transform of that log gain, in closed form: each corner gives a term x ln|x|.
    """
    low, high = band_hz[0] / band_hz[1], 2.0
    frequencies = frequencies_hz / band_hz[1]
    slope_nepers = tilt_db * np.log(10) / 20 / (1 - low)

    def corner(at: float) -> NDArray:
        sides = np.stack([frequencies - at, frequencies + at])
        return np.sum(sides * np.log(np.maximum(np.abs(sides), 1e-300)), axis=0) / np.pi

    fall = np.clip(np.abs(frequencies), low, high) - low
    return np.exp(-slope_nepers * (fall + 1j * (corner(high) - corner(low))))


def saturate(swing_v: NDArray, saturation_v: float, asymmetry: float) -> NDArray:
    """A tanh biased off its middle, through zero with unit slope."""
    at_bias = np.tanh(asymmetry)
    return saturation_v * (np.tanh(swing_v / saturation_v + asymmetry) - at_bias) / (1 - at_bias**2)
