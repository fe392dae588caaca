"""The kernel that applies a precoder, or undoes it. Its last three arguments are a `Mixing`."""

import numpy as np

from transceiver.modem.coding.compiled import kernel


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
