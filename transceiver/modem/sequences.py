"""Bit and phase sequences. Stored runs depend on these exact values."""

import hashlib

import numpy as np
from numpy.typing import NDArray

PRBS_LENGTH = 2**17 - 1


def prbs(count: int, seed: int) -> NDArray[np.uint8]:
    """`count` bits of the PRBS x¹⁷ + x¹⁴ + 1, from a register state that `seed` picks."""
    state = int.from_bytes(hashlib.shake_256(f"prbs {seed}".encode()).digest(8), "big") % PRBS_LENGTH + 1
    bits = np.empty(max(count, 17), np.uint8)
    bits[:17] = (state >> np.arange(17)) & 1
    known, scale = 17, 1
    while known < count:
        if known >= 34 * scale:  # the squared polynomial gives the same sequence in longer strides
            scale *= 2
        new = min(14 * scale, count - known)
        far, near = known - 17 * scale, known - 14 * scale
        bits[known : known + new] = bits[far : far + new] ^ bits[near : near + new]
        known += new
    return bits[:count]


def qpsk_sequence(signature: str, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    """Unit-power QPSK cells that look random, and are unrelated for different signatures."""
    digest = hashlib.shake_256(signature.encode()).digest(int(np.prod(shape)))
    quadrant = np.frombuffer(digest, np.uint8).reshape(shape) & 3
    return np.exp(0.5j * np.pi * (quadrant + 0.5))
