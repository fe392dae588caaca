"""The nearest QAM point of each cell."""

import numpy as np

from transceiver.modem.coding.compiled import HALF, ZERO, clamp, kernel


@kernel
def slice_cells(
    cells: np.ndarray, levels: np.ndarray, steps: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and decided cells. `levels`, `steps` and `shifts` are a `QamMapper`'s."""
    frames, count, length = cells.shape[0], cells.shape[1], cells.shape[2] // 2
    labels = np.empty((frames, count, length), np.int64)
    decided = np.empty_like(cells)
    for frame in range(frames):
        for cell in range(count):
            top_i, top_q = np.float32(levels[2 * cell] - 1), np.float32(levels[2 * cell + 1] - 1)
            step_i, step_q = np.float32(steps[2 * cell]), np.float32(steps[2 * cell + 1])
            scale_i, scale_q = np.float32(1 / steps[2 * cell]), np.float32(1 / steps[2 * cell + 1])
            shift = shifts[2 * cell]
            for time in range(length):
                i = np.rint(clamp(cells[frame, cell, 2 * time] * scale_i + HALF * top_i, ZERO, top_i))
                q = np.rint(clamp(cells[frame, cell, 2 * time + 1] * scale_q + HALF * top_q, ZERO, top_q))
                decided[frame, cell, 2 * time] = (i - HALF * top_i) * step_i
                decided[frame, cell, 2 * time + 1] = (q - HALF * top_q) * step_q
                column, row = np.int32(i), np.int32(q)
                labels[frame, cell, time] = (column ^ (column >> 1)) << shift | (row ^ (row >> 1))
    return labels, decided
