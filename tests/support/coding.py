"""A symbol-level link with perfect channel knowledge, and plain searches to hold the detectors to."""

import numpy as np

from transceiver.modem.coding import Code, CodeSettings


def code_for(streams=1, carriers=8, **keys):
    return Code(CodeSettings(**keys), streams, carriers)


def tilted(snr_db, tilt_db, carriers, gains=(1,)):
    """Linear SNR [stream, carrier] that falls evenly in dB; `gains` are in amplitude."""
    return np.square(gains)[:, None] * 10 ** ((snr_db - np.linspace(0, tilt_db, carriers)) / 10)


def random_labels(code, length, frames=1, seed=0):
    shape = (frames, len(code.block_bits), length)
    return np.random.default_rng(seed).integers(0, 1 << code.block_bits[:, None], shape)


def transmit(code, snr, length, frames=1, seed=0):
    """Labels, noisy cells and weights."""
    labels = random_labels(code, length, frames, seed)
    sent = code.encode(labels)
    noise = np.random.default_rng(seed + 1).standard_normal((*sent.shape, 2), np.float32).view(np.complex64)
    cells = sent + noise[..., 0] / np.sqrt(2 * snr)[..., None]
    return labels, cells.astype(np.complex64), np.tile(snr, (frames, 1, 1)).astype(np.float32)


def measured_ber(code, snr, bits=1_000_000, seed=0):
    length = -(-bits // code.bits_per_symbol)
    labels, cells, weights = transmit(code, snr, length, seed=seed)
    return np.bitwise_count(code.detect(cells, weights)[0] ^ labels).sum() / (length * code.bits_per_symbol)


def all_labels(code):
    """Every combination of the blocks' labels, [1, block, combination]."""
    return np.indices(1 << code.block_bits).reshape(1, len(code.block_bits), -1)


def distances(words, cells, weights):
    """Weighted distance [time, word] from `cells` [..., time] to `words` [..., word]."""
    words, cells = words.reshape(-1, words.shape[-1]), cells.reshape(-1, cells.shape[-1]).astype(complex)
    weights = weights.ravel().astype(float)
    cross = ((weights[:, None] * cells).conj().T @ words).real
    return (weights @ abs(cells) ** 2)[:, None] + weights @ abs(words) ** 2 - 2 * cross
