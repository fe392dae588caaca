"""How well a rotated QAM lattice resists noise, from its short vectors."""

import math

import numpy as np

from transceiver.modem.coding.compiled import kernel
from transceiver.modem.coding.detectors.factor import factor

MARGIN = 28.0  # a vector this much longer (squared) than the shortest is about e^7 less likely
MAX_VISITS = 20_000


@kernel
def log_bit_errors(bases: np.ndarray, snr: np.ndarray, flips: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """The log of the union bound on wrong bits, `[candidate, group]`.

    `bases [candidate, group, size, size]` turn a change of levels into a change of the sent rows, whose SNR
    is `snr [group, size]`. `flips [row, change]` is the mean number of bits that a change of level flips,
    and `reach [row]` the largest change.
    """
    size = snr.shape[1]
    result = np.empty(bases.shape[:2])
    upper, weights, order = np.zeros((size, size)), np.zeros(size), np.zeros(size, np.int64)
    change, last = np.zeros(size, np.int64), np.zeros(size, np.int64)
    centre, partial = np.zeros(size), np.zeros(size + 1)
    for candidate in range(bases.shape[0]):
        for group in range(bases.shape[1]):
            basis, scale, shortest = bases[candidate, group], 0.0, np.inf
            for row in range(size):
                weights[row] = snr[group, row]
                scale = max(scale, weights[row])
            factor(basis, weights, True, order, upper)
            shortest = scale * upper[0, 0]
            reference, total = shortest, 0.0  # the sum is kept relative to exp(-reference / 4)
            depth, fresh = size - 1, True
            for _ in range(MAX_VISITS):
                if fresh:
                    centre[depth], leading = 0.0, True
                    for above in range(depth + 1, size):
                        centre[depth] -= upper[depth, above] * change[above]
                        leading &= change[above] == 0
                    room = shortest + min(MARGIN, 3 * shortest) - partial[depth + 1]
                    half, most = math.sqrt(max(room, 0) / (scale * upper[depth, depth])), reach[order[depth]]
                    least = (depth == 0) if leading else -most  # of a vector and its opposite, visit one
                    change[depth] = math.ceil(max(centre[depth] - half, least)) - 1
                    last[depth] = math.floor(min(centre[depth] + half, most))
                change[depth] += 1
                fresh = change[depth] <= last[depth] and depth > 0
                if change[depth] > last[depth]:
                    depth += 1
                    if depth == size:
                        break
                    continue
                length = (
                    partial[depth + 1] + scale * upper[depth, depth] * (change[depth] - centre[depth]) ** 2
                )
                if fresh:
                    partial[depth] = length
                    depth -= 1
                    continue
                share, flipped = 1.0, 0.0
                for row in range(size):
                    share *= 1 - abs(change[row]) / (reach[order[row]] + 1)
                    flipped += flips[order[row], abs(change[row])]
                if length < shortest:
                    total *= math.exp((length - reference) / 4)
                    shortest = reference = length
                root = math.sqrt(length) / 2  # erfc(root) is close to exp(-root**2) times this last factor
                tail = math.exp((reference - length) / 4) / (root + math.sqrt(root * root + 4 / math.pi))
                total += share * flipped * tail * 2 / math.sqrt(math.pi)
            result[candidate, group] = math.log(max(total, 1e-3)) - reference / 4
    return result
