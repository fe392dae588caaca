"""Fading by air bubbles: a Gaussian process in time, mapped onto the irradiance's distribution."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from instruments.mock.link.settings import LinkSettings

# Exponential and generalised gamma mixtures (omega, lambda, a, b, c) by air flow in L/min, after
# Zedini et al., IEEE Trans. Commun. 67(4), 2019. The 23.6 L/min fit also had a temperature gradient.
_STRONGEST = (0.7210, 0.1479, 0.0121, 7.4189, 65.6983)
_FRESH = {
    2.4: (0.1953, 0.5273, 3.7291, 1.0721, 30.3214),
    4.7: (0.2109, 0.4603, 1.2526, 1.1501, 41.3258),
    16.5: (0.5117, 0.1602, 0.0075, 2.9963, 216.8356),
    23.6: _STRONGEST,
}
_SALTY = {
    2.4: (0.1770, 0.4687, 0.7736, 1.1372, 49.1773),
    4.7: (0.2064, 0.3953, 0.5307, 1.2154, 35.7368),
    7.1: (0.4344, 0.4747, 0.3935, 1.4506, 77.0245),
    16.5: (0.4951, 0.1368, 0.0161, 3.2033, 82.1030),
    23.6: _STRONGEST,
}
_MILD_FLOW_L_PER_MIN = 2.4
_MILD_DEPTH_DB = 3.0

_SCORES = np.linspace(-5.5, 5.5, 2201)  # where each quantile function is tabulated
_KNOTS_PER_COHERENCE = 32


def _egg_quantiles(probability: NDArray, omega: float, mean: float, a: float, b: float, c: float) -> NDArray:
    """Quantiles at `_SCORES` of the mixture, scaled to a mean of 1."""
    from scipy.special import gamma, gammainc

    irradiance = np.geomspace(1e-10, 20, 20_000)
    log_x = c * np.log(irradiance / b)
    # (I/b)^c underflows for large c, where the series' first term is exact.
    series = np.exp(a * np.minimum(log_x, 0)) / gamma(a + 1)
    generalised = np.where(log_x < -30, series, gammainc(a, np.exp(np.clip(log_x, -30, 30))))
    cdf = -omega * np.expm1(-irradiance / mean) + (1 - omega) * generalised
    quantiles = np.interp(probability, cdf, irradiance)
    return quantiles / np.average(quantiles, weights=np.exp(-(_SCORES**2) / 2))


class Bubbles:
    """Draws each channel's gain. Photocurrent follows irradiance, so the gain is one of amplitude."""

    def __init__(self, settings: LinkSettings, channels: int) -> None:
        self._settings = settings
        self._channels = channels

    @cached_property
    def _quantiles(self) -> NDArray:
        """Gain at `_SCORES`: linear in flow between the fitted flows, and held beyond the last."""
        from scipy.special import ndtr

        probability = ndtr(_SCORES)
        if self._settings.bubble_model == "mild":
            known = {_MILD_FLOW_L_PER_MIN: 10 ** (-_MILD_DEPTH_DB * (1 - probability) / 20)}
        else:
            fits = _SALTY if self._settings.salinity else _FRESH
            known = {flow: _egg_quantiles(probability, *fit) for flow, fit in fits.items()}
        known = {0.0: np.ones_like(_SCORES), **known}
        flow = self._settings.bubbles_l_per_min
        weights = [np.interp(flow, list(known), row) for row in np.eye(len(known))]
        return np.array(weights) @ np.array(list(known.values()))

    def _gains(self, sources: NDArray) -> NDArray:
        """Gains `[channel, n]` from unit Gaussians `[1 + channel, n]`, the first shared by all channels."""
        shared = self._settings.bubble_correlation
        scores = np.sqrt(shared) * sources[0] + np.sqrt(1 - shared) * sources[1:]
        return np.interp(scores, _SCORES, self._quantiles)

    def draw(self, rng: np.random.Generator, count: int) -> NDArray:
        """Gains `[count, channel]` at moments far apart."""
        return self._gains(rng.standard_normal((1 + self._channels, count))).T

    def trace(self, rng: np.random.Generator, duration_s: float) -> tuple[NDArray, float]:
        """Gains `[channel, knot]` that cover a record, and the seconds between knots."""
        spacing_s = self._settings.bubble_coherence_s / _KNOTS_PER_COHERENCE
        lags = np.arange(-2 * _KNOTS_PER_COHERENCE, 2 * _KNOTS_PER_COHERENCE + 1) / _KNOTS_PER_COHERENCE
        pulse = np.exp(-2 * lags**2)  # its autocorrelation is exp(-lag^2)
        pulse /= np.linalg.norm(pulse)
        white = rng.standard_normal((1 + self._channels, int(duration_s / spacing_s) + len(pulse) + 2))
        return self._gains(np.array([np.convolve(row, pulse, "valid") for row in white])), spacing_s
