"""What the compiled kernels share. Their cells are floats `[frame, cell, 2 * time]`, I and Q alternating."""

import numpy as np
from numba import njit

from transceiver.modem.kernel import kernel as cached_kernel

# No reassociation: a result must not depend on how its loop was vectorised.
kernel = cached_kernel(error_model="numpy", fastmath={"contract", "nsz"})
inlined = njit(inline="always")

ZERO, HALF = np.float32(0), np.float32(0.5)
HUGE = np.float32(1e30)
FAR = np.float32(1e4)  # no cell lies further out; keeps squares finite


@inlined
def clamp(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    """`value` within its bounds; NaN gives `low`."""
    value = value if value > low else low
    return value if value < high else high
