"""The BER to expect of a scheme, from each cell's SNR."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from transceiver.modem.coding.code import Code
from transceiver.modem.coding.mappers import QamMapper
from transceiver.modem.coding.scheme import Scheme
from transceiver.modem.coding.settings import CodeSettings
from transceiver.modem.coding.theory import checked_snr, pam_bit_errors
from transceiver.modem.coding.tuning import tune

TRIAL_BITS = 400_000  # about 1500 errors at the FEC limit
TRIAL_CELLS = 400_000
FEWEST_ERRORS = 60


def predict_ber(settings: CodeSettings, snr: np.ndarray) -> float:
    """BER in Gaussian noise, where `snr [stream, carrier]` is the linear SNR of a cell of unit power.

    Exact for QAM that is sliced. Otherwise a seeded trial of the detector itself, good to about 10 % near the
    FEC limit; below about 1e-4 it is extrapolated from noisier trials, and rough. Untuned settings are tuned.
    """
    snr = checked_snr(snr)
    settings = tune(settings, snr)
    scheme = Scheme(settings, *snr.shape)
    mapper = scheme.mapper
    if isinstance(mapper, QamMapper) and not scheme.is_joint:
        step_snr = mapper.steps**2 * scheme.precoder.row_weights(snr.ravel())
        sizes = set(mapper.levels.tolist())
        errors = sum(pam_bit_errors(levels, step_snr[mapper.levels == levels]).sum() for levels in sizes)
        return float(errors / mapper.block_bits.sum())
    return _trial_ber(Code(settings, *snr.shape), snr)


@lru_cache(1)
def _draws(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Random bits, and noise of unit variance: the same for every scheme, which steadies a ranking."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(2 * count, np.float32) * np.float32(0.5**0.5)
    return rng.integers(0, 1 << 62, count), noise.view(np.complex64)


def _trial(code: Code, snr: np.ndarray, length: int) -> Callable[[float], float]:
    """BER over `length` symbols, as a function of a factor on the SNR."""
    bits, noise = _draws(max(TRIAL_CELLS, snr.size))
    labels = (
        bits[: len(code.block_bits) * length].reshape(1, -1, length) & (1 << code.block_bits[:, None]) - 1
    )
    sent, noise = code.encode(labels).astype(np.complex64), noise[: snr.size * length].reshape(*snr.shape, -1)

    def ber(factor: float) -> float:
        weights = (factor * snr[None]).astype(np.float32)
        found, _ = code.detect(sent + noise * weights[..., None] ** -0.5, weights)
        return int(np.bitwise_count(found ^ labels).sum()) / (length * code.bits_per_symbol)

    return ber


def _trial_ber(code: Code, snr: np.ndarray) -> float:
    length = max(1, min(TRIAL_BITS // code.bits_per_symbol, TRIAL_CELLS // snr.size))
    glance = _trial(code, snr, max(1, length // 32))
    if (ber := glance(1)) > 0.1:  # hopeless, and a search through noise is slow
        return ber
    factor = 1.0
    while ber == 0:
        ber = glance(factor := factor / 2)
    trial = _trial(code, snr, length)
    factor = min(1.0, 2 * factor)
    while (ber := trial(factor)) * length * code.bits_per_symbol < min(FEWEST_ERRORS, length / 4):
        factor /= 2**0.5
    if factor == 1:
        return ber
    # In the tail, BER falls as exp(-rate * SNR) / sqrt(SNR).
    rate = max(0.0, np.log(max(trial(factor * 0.7), ber) / ber * 0.7**0.5) / (0.3 * factor))
    return float(ber * factor**0.5 * np.exp(-rate * (1 - factor)))
