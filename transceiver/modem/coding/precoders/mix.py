"""Kernels that apply a precoder, or undo it. The last three arguments of each are a `Mixing`."""

import numpy as np

from transceiver.modem.coding.compiled import kernel

LEAST_WEIGHT = 1e-30


@kernel
def mix(cells: np.ndarray, starts: np.ndarray, sources: np.ndarray, gains: np.ndarray) -> np.ndarray:
    mixed = np.empty_like(cells)
    for frame in range(cells.shape[0]):
        for cell in range(cells.shape[1]):
            target = mixed[frame, cell]
            for index in range(len(target)):
                target[index] = 0
            for entry in range(starts[cell], starts[cell + 1]):
                source = cells[frame, sources[entry]]
                i_from_i, i_from_q = gains[entry, 0, 0], gains[entry, 0, 1]
                q_from_i, q_from_q = gains[entry, 1, 0], gains[entry, 1, 1]
                for time in range(len(target) // 2):
                    i, q = source[2 * time], source[2 * time + 1]
                    new_i = target[2 * time] + i_from_i * i + i_from_q * q
                    new_q = target[2 * time + 1] + q_from_i * i + q_from_q * q
                    target[2 * time], target[2 * time + 1] = new_i, new_q
    return mixed


@kernel
def mix_weights(
    weights: np.ndarray, starts: np.ndarray, sources: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """1/variance of the mixed cells' I and Q, `[frame, cell, 2]`, from the cells' weights `[frame, cell]`."""
    mixed = np.empty((weights.shape[0], weights.shape[1], 2), np.float32)
    for frame in range(weights.shape[0]):
        for cell in range(weights.shape[1]):
            for part in range(2):
                variance = 0.0
                for entry in range(starts[cell], starts[cell + 1]):
                    share = gains[entry, part, 0] ** 2 + gains[entry, part, 1] ** 2
                    variance += share / max(weights[frame, sources[entry]], LEAST_WEIGHT)
                mixed[frame, cell, part] = 1 / variance
    return mixed
