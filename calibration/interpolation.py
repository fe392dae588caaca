"""Reading a record between its samples."""

import numpy as np
from numpy.typing import NDArray

from instruments.mock.link.base import roll_off


class Interpolator:
    """Band-limited interpolation of `volts [channel, sample]`, less each channel's mean.

    The band is flat to `flat_to` cycles a sample and ends at `zero_from`.
    """

    def __init__(self, volts: NDArray, flat_to: float = 0.5, zero_from: float = 0.5) -> None:
        from scipy import fft

        from instruments.mock.link.sampling import spline_of

        self.points = fft.next_fast_len(volts.shape[1], real=True)
        frequencies = np.arange(int(np.ceil(min(zero_from, 0.5) * self.points))) / self.points
        swing = volts - volts.mean(axis=1, keepdims=True)
        series = fft.rfft(swing, self.points, norm="forward")[:, : len(frequencies)]
        self.series = series * roll_off(frequencies, flat_to, zero_from)
        self._spline = spline_of(self.series)

    def read(self, positions: NDArray) -> NDArray:
        """Values `[channel, *positions.shape]` at fractional sample numbers."""
        from scipy.ndimage import map_coordinates

        knots = 1 + positions[None] % self.points * ((self._spline.shape[1] - 3) / self.points)
        rows = [map_coordinates(row, knots, float, mode="mirror", prefilter=False) for row in self._spline]
        return np.array(rows)
