"""The noise of each cell once the precoder is undone."""

import numpy as np

from transceiver.modem.coding.compiled import kernel

LEAST_WEIGHT, MOST_WEIGHT = 1e-20, 1e18


@kernel
def cell_metrics(
    weights: np.ndarray, correlated: bool, starts: np.ndarray, sources: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """`(a, b, c)` for each `[frame, cell]`: an error of i + jq costs `(a i + b q)**2 + (c q)**2`.

    The last three arguments are the inverse `Mixing`. With `correlated`, the cost is the cell's own share of
    the exact one; without, I and Q are each weighed by their own variance, as a linear receiver does.
    """
    metrics = np.zeros((weights.shape[0], weights.shape[1], 3), np.float32)
    for frame in range(weights.shape[0]):
        for cell in range(weights.shape[1]):
            on_i = on_q = on_both = 0.0
            for entry in range(starts[cell], starts[cell + 1]):
                weight = min(np.float64(weights[frame, sources[entry]]), MOST_WEIGHT)
                weight = weight if weight > LEAST_WEIGHT else LEAST_WEIGHT
                scale = weight if correlated else 1 / weight
                for part in range(2):
                    to_i, to_q = np.float64(gains[entry, 0, part]), np.float64(gains[entry, 1, part])
                    on_i += scale * to_i * to_i
                    on_q += scale * to_q * to_q
                    on_both += scale * to_i * to_q
            if not correlated:
                on_i, on_q, on_both = 1 / on_i, 1 / on_q, 0.0
            metrics[frame, cell, 0] = np.sqrt(on_i)
            metrics[frame, cell, 1] = on_both / np.sqrt(on_i)
            metrics[frame, cell, 2] = np.sqrt(max(on_q - on_both * on_both / on_i, 0.0))
    return metrics
