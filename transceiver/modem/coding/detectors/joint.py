"""Exact ML for a codebook under a precoder: a sphere search with one level for each block of a cluster.

A cluster is the blocks that the precoder ties together. At each node the distances to all of a block's
words are found at once, in a vectorised loop, and then tried from the nearest.
"""

from typing import NamedTuple

import numpy as np

from transceiver.modem.coding.compiled import FAR, HUGE, clamp, kernel
from transceiver.modem.coding.detectors.factor import factor
from transceiver.modem.coding.mappers import BlockMapper
from transceiver.modem.coding.mappers.blocks import rows_of
from transceiver.modem.coding.scheme import Scheme


class Clusters(NamedTuple):
    """Clusters with equal numbers of blocks and of sent rows."""

    blocks: np.ndarray  # [cluster, block]
    outputs: np.ndarray  # [cluster, sent row]
    matrices: np.ndarray  # [cluster, sent row, mapped row]; mapped rows go block by block
    words: np.ndarray  # [row of a block, label]


def cluster_tables(scheme: Scheme, mapper: BlockMapper) -> list[Clusters]:
    rotations: dict[int, list[tuple[np.ndarray, ...]]] = {}
    for part in scheme.precoder.lattices:
        for root, *rotation in zip(scheme.clusters[part.inputs[:, 0]].tolist(), *part, strict=True):
            rotations.setdefault(root, []).append(tuple(rotation))
    alike: dict[tuple[int, ...], list[tuple[np.ndarray, ...]]] = {}
    for root in np.unique(scheme.block_clusters).tolist():
        blocks = np.flatnonzero(scheme.block_clusters == root)
        inputs, outputs, parts = zip(*rotations[root], strict=True)
        mapped = rows_of(mapper.block_cells[blocks]).ravel()  # dark cells are known zeros, and drop out
        pairs = zip(inputs, parts, strict=True)
        matrix = np.concatenate([part @ (rows[:, None] == mapped) for rows, part in pairs])
        alike.setdefault(matrix.shape, []).append((blocks, np.concatenate(outputs), matrix))
    words = (mapper.gain * mapper.codebook.words).view(float).T.astype(np.float32, "C")
    return [Clusters._make([*map(np.stack, zip(*same, strict=True)), words]) for same in alike.values()]


@kernel
def _search(
    target: np.ndarray,
    triangle: np.ndarray,
    words: np.ndarray,
    images: np.ndarray,
    distances: np.ndarray,
    path: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill `found` with the label of each block that minimises `|target - triangle @ words|`."""
    width, count = words.shape
    ordered = distances.view(np.int32)  # floats above zero sort as their bits do, and this minimum vectorises
    best, partial = HUGE, np.float32(0)
    depth, fresh = len(path) - 1, True
    while depth < len(path):
        if fresh:
            for word in range(count):
                distances[depth, word] = partial
            for row in range(depth * width, (depth + 1) * width):
                centre = target[row]
                for above in range(depth + 1, len(path)):
                    for column in range(width):
                        centre -= triangle[row, above * width + column] * words[column, path[above]]
                for word in range(count):
                    miss = centre - images[row, word]
                    distances[depth, word] += miss * miss
        least = np.int64(1 << 62)
        for word in range(count):
            least = min(least, np.int64(ordered[depth, word]) << 16 | word)
        path[depth] = least & 0xFFFF
        partial = distances[depth, path[depth]]
        distances[depth, path[depth]] = HUGE
        fresh = partial < best and depth > 0
        if partial < best and depth == 0:
            best = partial
            for block in range(len(path)):
                found[block] = path[block]
        depth += -1 if fresh else 1


@kernel
def search_clusters(
    cells: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    decided: np.ndarray,
    blocks: np.ndarray,
    outputs: np.ndarray,
    matrices: np.ndarray,
    words: np.ndarray,
) -> None:
    """Write these `Clusters`' part of `labels` and `decided`."""
    (_, sent, size), (width, count), depths = matrices.shape, words.shape, blocks.shape[1]
    upper, row_weights, order = np.zeros((size, size)), np.zeros(sent), np.zeros(size, np.int64)
    front, triangle = np.zeros((size, sent)), np.zeros((size, size), np.float32)
    images, distances = np.zeros((size, count), np.float32), np.zeros((depths, count), np.float32)
    received, target = np.zeros(sent), np.zeros(size, np.float32)
    path, found = np.zeros(depths, np.int64), np.zeros(depths, np.int64)
    for frame in range(len(cells)):
        for cluster in range(len(blocks)):
            matrix, rows = matrices[cluster], outputs[cluster]
            for row in range(sent):
                row_weights[row] = weights[frame, rows[row] >> 1]
            factor(matrix, row_weights, False, order, upper)
            for level in range(size):
                root = np.sqrt(upper[level, level])
                for column in range(level, size):
                    triangle[level, column] = root * (upper[level, column] if column > level else 1.0)
                for row in range(sent):  # triangle.T @ front = matrix.T * weights, solved from the top
                    rest = matrix[row, level] * row_weights[row] * (weights[frame, rows[row] >> 1] > 0)
                    for earlier in range(level):
                        rest -= np.sqrt(upper[earlier, earlier]) * upper[earlier, level] * front[earlier, row]
                    front[level, row] = rest / root
                for word in range(count):
                    images[level, word] = 0
                for column in range(level % width, width):
                    scale = triangle[level, level - level % width + column]
                    for word in range(count):
                        images[level, word] += scale * words[column, word]

            for time in range(labels.shape[2]):
                for row in range(sent):
                    received[row] = clamp(cells[frame, rows[row] >> 1, 2 * time + (rows[row] & 1)], -FAR, FAR)
                for level in range(size):
                    total = 0.0
                    for row in range(sent):
                        total += front[level, row] * received[row]
                    target[level] = total
                _search(target, triangle, words, images, distances, path, found)
                for depth in range(depths):
                    labels[frame, blocks[cluster, depth], time] = found[depth]
                    for column in range(width):
                        target[depth * width + column] = words[column, found[depth]]
                for row in range(sent):
                    total = 0.0
                    for level in range(size):
                        total += matrix[row, level] * target[level]
                    decided[frame, rows[row] >> 1, 2 * time + (rows[row] & 1)] = total
