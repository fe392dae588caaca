"""A lattice's noise-weighted distance in the triangular form that a tree search needs."""

import numpy as np

from transceiver.modem.coding.compiled import kernel

WEIGHT_RANGE = 1e-10  # a smaller weight, relative to the largest, is raised to this


@kernel
def factor(
    basis: np.ndarray, weights: np.ndarray, reorder: bool, order: np.ndarray, upper: np.ndarray
) -> None:
    """Write `sum(weights * (basis @ e)**2)` as `sum_i upper[i, i] * (f[i] + upper[i, i+1:] @ f[i+1:])**2`.

    Here `f = e[order]`, and the weights are first scaled, in place, so that the largest is 1. With `reorder`,
    weak columns go first, so that a search from the last one starts with the surest decision.
    """
    rows, size = basis.shape
    largest = 1e-300
    for row in range(rows):
        largest = max(largest, weights[row])
    for row in range(rows):
        share = weights[row] / largest
        weights[row] = share if share > WEIGHT_RANGE else WEIGHT_RANGE
    for first in range(size):
        order[first] = first
        for second in range(size):
            total = 0.0
            for row in range(rows):
                total += weights[row] * basis[row, first] * basis[row, second]
            upper[first, second] = total
    for level in range(size):
        weakest = level
        for other in range(level + 1, size):
            if reorder and upper[other, other] < upper[weakest, weakest]:
                weakest = other
        order[level], order[weakest] = order[weakest], order[level]
        for other in range(size):
            upper[level, other], upper[weakest, other] = upper[weakest, other], upper[level, other]
        for other in range(size):
            upper[other, level], upper[other, weakest] = upper[other, weakest], upper[other, level]
        for first in range(level + 1, size):
            upper[level, first] /= upper[level, level]
            for second in range(level + 1, size):
                upper[second, first] -= upper[second, level] * upper[level, first]
