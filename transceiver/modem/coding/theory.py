"""The bit error rate of Gray QAM in Gaussian noise, in closed form."""

from functools import cache

import numpy as np

from transceiver.modem.coding.mappers.qam import gray
from transceiver.modem.errors import SchemeError

FEC_LIMIT = 3.8e-3
SNR_RANGE = (1e-12, 1e15)


def checked_snr(snr: np.ndarray) -> np.ndarray:
    """Linear SNR `[stream, carrier]` as floats, kept off zero."""
    snr = np.asarray(snr, float)
    if snr.ndim != 2 or not snr.size or not (np.isfinite(snr) & (snr >= 0)).all():
        raise SchemeError("SNR must be a table [stream, carrier] of finite, linear values, none negative")
    return snr.clip(*SNR_RANGE)


@cache
def _threshold_weights(levels: int) -> np.ndarray:
    """The mean bit errors added by crossing a threshold that lies k + 1/2 steps from the sent level."""
    codes = gray(np.arange(levels))
    errors = np.bitwise_count(codes[:, None] ^ codes).astype(float)
    return (
        np.array([np.trace(errors, k + 1) - np.trace(errors[:, :-1], k) for k in range(levels - 1)])
        * 2
        / levels
    )


def pam_bit_errors(levels: int, step_snr: np.ndarray) -> np.ndarray:
    """Mean wrong bits in one I or Q row. `step_snr` is its squared step over the complex noise variance."""
    from scipy.special import erfc  # only predictions pay for importing SciPy

    return erfc(np.sqrt(step_snr)[..., None] * (np.arange(levels - 1) + 0.5)) @ _threshold_weights(levels) / 2
