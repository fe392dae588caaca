"""Detection of a codebook's words from each cell's distance to each mode.

A slot is a cell of the block together with a mode that some pattern gives it.
"""

from typing import NamedTuple

import numpy as np

from transceiver.modem.coding.compiled import FAR, HUGE, LANES, ZERO, clamp, kernel
from transceiver.modem.coding.detectors.llr import CONFLICT, judge, ratios, soft_min
from transceiver.modem.coding.mappers import BlockMapper

NEAREST, LLR, ENHANCED_LLR = range(3)
RULES = {"ml": NEAREST, "linear": NEAREST, "llr": LLR, "enhanced-llr": ENHANCED_LLR}


class BlockTables(NamedTuple):
    block_cells: np.ndarray  # [block, cell]
    points: np.ndarray  # [point, 2]
    slots: np.ndarray  # [slot, 3]: its cell, its first point, and one past its last
    patterns: np.ndarray  # [pattern, cell] of slots
    offsets: np.ndarray  # [pattern], for choices counted from the first of all points
    shifts: np.ndarray  # [pattern, cell]
    pattern_keys: np.ndarray  # [pattern], rising; LLR only
    quotas: np.ndarray  # [mode]: cells that it has in every pattern; LLR only
    rule: int


def block_tables(mapper: BlockMapper, detector: str) -> BlockTables:
    book, rule = mapper.codebook, RULES[detector]
    modes = len(book.mode_sizes)
    pairs = np.arange(book.size) * modes + book.patterns
    used = np.unique(pairs) if rule == NEAREST else np.arange(book.size * modes)
    cell, mode = np.divmod(used, modes)
    return BlockTables(
        mapper.block_cells,
        (mapper.gain * book.points).astype(np.complex64).view(np.float32).reshape(-1, 2),
        np.stack([cell, book.mode_starts[mode], book.mode_starts[mode + 1]], axis=1),
        np.searchsorted(used, pairs),
        book.offsets - (book.mode_starts[book.patterns] << book.shifts).sum(axis=1),
        book.shifts,
        book.patterns @ modes ** np.arange(book.size)[::-1],
        np.bincount(book.patterns[0], minlength=modes),
        rule,
    )


@kernel
def _measure(
    rows: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    slots: np.ndarray,
    distances: np.ndarray,
    choices: np.ndarray,
    costs: np.ndarray,
) -> None:
    """Each slot's nearest point and its distance; and its -log likelihood, unless `costs` is empty."""
    for slot in range(len(slots)):
        cell, first = slots[slot, 0], slots[slot, 1]
        weight_i, weight_q = weights[cell, 0], weights[cell, 1]
        for lane in range(LANES):
            distances[slot, lane], choices[slot, lane] = HUGE, first
        for point in range(first, slots[slot, 2]):
            point_i, point_q = points[point, 0], points[point, 1]
            for lane in range(LANES):
                i, q = rows[cell, 0, lane] - point_i, rows[cell, 1, lane] - point_q
                distance = weight_i * i * i + weight_q * q * q
                old_distance, old_choice = distances[slot, lane], choices[slot, lane]
                distances[slot, lane] = distance if distance < old_distance else old_distance
                choices[slot, lane] = point if distance < old_distance else old_choice
            if len(costs):
                for lane in range(LANES):
                    i, q = rows[cell, 0, lane] - point_i, rows[cell, 1, lane] - point_q
                    distance, old_cost = weight_i * i * i + weight_q * q * q, costs[slot, lane]
                    costs[slot, lane] = distance if point == first else soft_min(old_cost, distance)


@kernel
def _nearest_pattern(
    distances: np.ndarray, patterns: np.ndarray, sums: np.ndarray, found: np.ndarray
) -> None:
    for lane in range(LANES):
        sums[1, lane], found[lane] = HUGE, 0
    for pattern in range(len(patterns)):
        for lane in range(LANES):
            sums[0, lane] = ZERO
        for cell in range(patterns.shape[1]):
            slot = patterns[pattern, cell]
            for lane in range(LANES):
                sums[0, lane] += distances[slot, lane]
        for lane in range(LANES):
            total, least, old = sums[0, lane], sums[1, lane], found[lane]
            sums[1, lane] = total if total < least else least
            found[lane] = pattern if total < least else old


@kernel
def _judged_pattern(keys: np.ndarray, pattern_keys: np.ndarray, found: np.ndarray) -> None:
    """Patterns that are never sent follow all the others in key order, and count as the last that is."""
    for lane in range(LANES):
        if keys[lane] != CONFLICT:
            pattern, stride = 0, len(pattern_keys) >> 1
            while stride:
                pattern += stride * (pattern_keys[pattern + stride] <= keys[lane])
                stride >>= 1
            found[lane] = pattern


@kernel
def detect_blocks(
    cells: np.ndarray,
    weights: np.ndarray,
    block_cells: np.ndarray,
    points: np.ndarray,
    slots: np.ndarray,
    patterns: np.ndarray,
    offsets: np.ndarray,
    shifts: np.ndarray,
    pattern_keys: np.ndarray,
    quotas: np.ndarray,
    rule: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Labels and decided cells. `weights [frame, cell, 2]` are for I and Q; the rest is a `BlockTables`."""
    (blocks, size), length = block_cells.shape, cells.shape[2] // 2
    labels = np.empty((len(cells), blocks, length), np.int64)
    decided = np.empty_like(cells) if blocks * size == cells.shape[1] else np.zeros_like(cells)
    rows, row_weights = np.zeros((size, 2, LANES), np.float32), np.zeros((size, 2), np.float32)
    distances, choices = np.zeros((len(slots), LANES), np.float32), np.zeros((len(slots), LANES), np.int32)
    costs = np.zeros((0 if rule == NEAREST else len(slots), LANES), np.float32)
    llr, work = np.zeros_like(costs), np.zeros((size + 2, LANES), np.float32)
    keys, found = np.zeros(LANES, np.int32), np.zeros(LANES, np.int32)
    for frame in range(len(cells)):
        for block in range(blocks):
            for start in range(0, length, LANES):
                lanes = min(LANES, length - start)
                for cell in range(size):
                    source = block_cells[block, cell]
                    received = cells[frame, source, 2 * start :]
                    for lane in range(lanes):
                        rows[cell, 0, lane] = clamp(received[2 * lane], -FAR, FAR)
                        rows[cell, 1, lane] = clamp(received[2 * lane + 1], -FAR, FAR)
                    for part in range(2):
                        row_weights[cell, part] = clamp(weights[frame, source, part], ZERO, HUGE / FAR**3)

                _measure(rows, row_weights, points, slots, distances, choices, costs)
                if rule != LLR:
                    _nearest_pattern(distances, patterns, work, found)
                if rule != NEAREST:  # enhanced LLR keeps the nearest pattern only where modes conflict
                    ratios(costs, len(quotas), llr)
                    judge(llr, quotas, rule == ENHANCED_LLR, work, keys)
                    _judged_pattern(keys, pattern_keys, found)

                label = labels[frame, block, start:]
                for lane in range(lanes):
                    label[lane] = offsets[np.uint32(found[lane])]
                for cell in range(size):
                    target = decided[frame, block_cells[block, cell], 2 * start :]
                    for lane in range(lanes):
                        pattern = np.uint32(found[lane])
                        point = np.uint32(choices[np.uint64(patterns[pattern, cell]), lane])
                        label[lane] += np.int64(point) << shifts[pattern, cell]
                        target[2 * lane], target[2 * lane + 1] = points[point, 0], points[point, 1]
    return labels, decided
