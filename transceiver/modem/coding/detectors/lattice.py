"""Exact ML for precoded QAM: a Schnorr-Euchner search of each small real lattice.

`LANES` instants walk the tree in step, each trying its own k-th nearest level, so the search vectorises.
A branch ends when no instant can gain from it. The last row is sliced, which bounds the work at
levels**(size - 1) leaves whatever the input.
"""

import numpy as np

from transceiver.modem.coding.compiled import FAR, HALF, HUGE, LANES, ONE, ZERO, clamp, inlined, kernel
from transceiver.modem.coding.detectors.factor import factor

TARGET, CENTRE, LEVEL, DISTANCE, NEAREST = range(5)  # what the search keeps for each depth and lane


@inlined
def _kth_nearest(centre: np.float32, k: np.float32, top: np.float32) -> np.float32:
    """Of the levels 0 to `top`, the k-th nearest to `centre` from k = 0: the far end of the k + 1 nearest."""
    halves = np.floor(centre + centre)
    first = clamp(np.floor((halves - k + ONE) * HALF), ZERO, top - k)
    return first if halves - first - first >= k else first + k


@kernel
def _search(state: np.ndarray, upper: np.ndarray, tops: np.ndarray, tried: np.ndarray, lanes: int) -> None:
    """Fill `state[:, NEAREST]` with the levels nearest to `state[:, TARGET]`."""
    size = len(tops)
    for lane in range(LANES):
        state[size, DISTANCE, lane] = ZERO
        state[size, NEAREST, lane] = HUGE if lane < lanes else ZERO  # the best distance so far
    depth = size - 1
    tried[depth] = 0
    while depth < size:
        if tried[depth] > tops[depth]:
            depth += 1
            continue
        here = np.uint64(depth)
        if tried[here] == 0:
            for lane in range(LANES):
                state[here, CENTRE, lane] = state[here, TARGET, lane]
            for above in range(depth + 1, size):
                coupling = np.float32(upper[here, above])
                for lane in range(LANES):
                    state[here, CENTRE, lane] -= coupling * state[above, LEVEL, lane]
        k, top, weight = np.float32(tried[here]), tops[here], np.float32(upper[here, here])
        tried[here] += 1
        hopeful = False
        for lane in range(LANES):
            centre = state[here, CENTRE, lane]
            level = _kth_nearest(centre, k, top)
            distance = state[depth + 1, DISTANCE, lane] + weight * (centre - level) * (centre - level)
            hopeful |= distance < state[size, NEAREST, lane]
            state[here, LEVEL, lane] = level
            state[here, DISTANCE, lane] = distance
        if hopeful and depth > 0:
            depth -= 1
            tried[depth] = 0
            continue
        if hopeful:
            for row in range(size):
                for lane in range(LANES):
                    new, old = state[row, LEVEL, lane], state[row, NEAREST, lane]
                    better = state[0, DISTANCE, lane] < state[size, NEAREST, lane]
                    state[row, NEAREST, lane] = new if better else old
            for lane in range(LANES):
                state[size, NEAREST, lane] = min(state[size, NEAREST, lane], state[0, DISTANCE, lane])
        depth += 1


@kernel
def search_lattices(
    cells: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    decided: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    matrices: np.ndarray,
    levels: np.ndarray,
    steps: np.ndarray,
    shifts: np.ndarray,
) -> None:
    """Add these `Lattices`' bits to `labels`, and write their rows of `decided`, for a `QamMapper`."""
    size, length = inputs.shape[1], labels.shape[2]
    state = np.zeros((size + 1, NEAREST + 1, LANES), np.float32)
    rows, sent = np.zeros((size, LANES), np.float32), np.zeros(LANES, np.float32)
    basis, upper, row_weights = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    front, bias = np.zeros((size, size), np.float32), np.zeros(size, np.float32)
    tops, order, tried = np.zeros(size, np.float32), np.zeros(size, np.int64), np.zeros(size, np.int64)
    for frame in range(len(cells)):
        for lattice in range(len(inputs)):
            for row in range(size):
                row_weights[row] = weights[frame, outputs[lattice, row] >> 1]
                for column in range(size):
                    basis[row, column] = matrices[lattice, row, column] * steps[inputs[lattice, column]]
            factor(basis, row_weights, True, order, upper)
            # front @ rows + bias undoes the rotation, counts in levels and applies the triangular factor.
            for depth in range(size):
                tops[depth] = levels[inputs[lattice, order[depth]]] - 1
                for row in range(size):
                    gain = middle = 0.0
                    for above in range(depth, size):
                        coupling = upper[depth, above] if above > depth else 1.0
                        source = inputs[lattice, order[above]]
                        gain += coupling * matrices[lattice, row, order[above]] / steps[source]
                        middle += coupling * (levels[source] - 1) / 2
                    front[depth, row] = gain if weights[frame, outputs[lattice, row] >> 1] > 0 else 0.0
                    bias[depth] = middle

            for start in range(0, length, LANES):
                lanes = min(LANES, length - start)
                for row in range(size):
                    output = outputs[lattice, row]
                    received = cells[frame, output >> 1, 2 * start + (output & 1) :]
                    for lane in range(lanes):
                        rows[row, lane] = received[2 * lane]
                for depth in range(size):
                    for lane in range(LANES):
                        state[depth, TARGET, lane] = bias[depth]
                    for row in range(size):
                        scale = front[depth, row]
                        for lane in range(LANES):
                            state[depth, TARGET, lane] += scale * clamp(rows[row, lane], -FAR, FAR)

                _search(state, upper, tops, tried, lanes)

                for depth in range(size):
                    source = inputs[lattice, order[depth]]
                    label, shift = labels[frame, source >> 1, start:], shifts[source]
                    for lane in range(lanes):
                        level = np.int32(state[depth, NEAREST, lane])
                        label[lane] |= (level ^ (level >> 1)) << shift
                for row in range(size):
                    for lane in range(LANES):
                        sent[lane] = ZERO
                    for depth in range(size):
                        scale, centre = np.float32(basis[row, order[depth]]), HALF * tops[depth]
                        for lane in range(LANES):
                            sent[lane] += scale * (state[depth, NEAREST, lane] - centre)
                    output = outputs[lattice, row]
                    target = decided[frame, output >> 1, 2 * start + (output & 1) :]
                    for lane in range(lanes):
                        target[2 * lane] = sent[lane]
