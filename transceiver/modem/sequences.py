"""Bit and phase sequences. Stored runs depend on these exact values."""

import hashlib
from functools import cache

import numpy as np
from numpy.typing import NDArray

PRBS_LENGTH = 2**17 - 1


def prbs(count: int, seed: int) -> NDArray[np.uint8]:
    """`count` bits of a maximal-length sequence of 2¹⁷ − 1, from a place that `seed` picks."""
    start = int.from_bytes(hashlib.shake_256(f"prbs {seed}".encode()).digest(8), "big") % PRBS_LENGTH
    return np.resize(np.roll(_period(), -start), count)


@cache
def _period() -> NDArray[np.uint8]:
    """Every 1009th bit of the PRBS x¹⁷ + x¹⁴ + 1 that starts with 17 ones, which is maximal-length too.

    The trinomial's own bits are mostly zeros for hundreds at a time, and OFDM turns that into 18 dB peaks.
    """
    bits = np.ones(PRBS_LENGTH, np.uint8)
    known, scale = 17, 1
    while known < PRBS_LENGTH:
        if known >= 34 * scale:  # the squared polynomial gives the same sequence in longer strides
            scale *= 2
        new = min(14 * scale, PRBS_LENGTH - known)
        far, near = known - 17 * scale, known - 14 * scale
        bits[known : known + new] = bits[far : far + new] ^ bits[near : near + new]
        known += new
    return bits[np.arange(PRBS_LENGTH) * 1009 % PRBS_LENGTH]


def qpsk_sequence(signature: str, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    """Unit-power QPSK cells that look random, and are unrelated for different signatures."""
    digest = hashlib.shake_256(signature.encode()).digest(int(np.prod(shape)))
    quadrant = np.frombuffer(digest, np.uint8).reshape(shape) & 3
    return np.exp(0.5j * np.pi * (quadrant + 0.5))
