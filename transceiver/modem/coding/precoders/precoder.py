"""A precoder, as small real orthogonal matrices over rows. Row 2 * cell is a cell's I, and the next its Q."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

NEGLIGIBLE = 1e-12  # a matrix entry this small is a rounded zero


class Lattices(NamedTuple):
    """Independent rotations of one size: `sent[outputs[i]] = matrices[i] @ mapped[inputs[i]]`."""

    inputs: np.ndarray  # [lattice, size]
    outputs: np.ndarray  # [lattice, size]
    matrices: np.ndarray  # [lattice, size, size]


class Mixing(NamedTuple):
    """A sparse matrix: cell c sums `gains[k] @ cell[sources[k]]` for k in `starts[c]:starts[c + 1]`."""

    starts: np.ndarray
    sources: np.ndarray
    gains: np.ndarray  # [entry, 2, 2], over I and Q


class Precoder:
    """`lattices` covers every row once: rows that no rotation touches are lattices of size one."""

    def __init__(self, rotations: Sequence[Lattices], cells: int, description: dict[str, object]) -> None:
        self.cells = cells
        self.description = description
        self.is_identity = not rotations
        untouched = np.ones(2 * cells, bool)
        for rotation in rotations:
            untouched[rotation.inputs] = False
        rows = np.flatnonzero(untouched)[:, None]
        self.lattices = [
            Lattices(inputs.astype(np.int64, "C"), outputs.astype(np.int64, "C"), matrices.astype(float, "C"))
            for inputs, outputs, matrices in [*rotations, (rows, rows, np.ones((len(rows), 1, 1)))]
            if len(inputs)
        ]

    @cached_property
    def keeps_cells_apart(self) -> bool:
        """Whether each rotation takes rows of one mapped cell only, so that distances add cell by cell."""
        return all((part.inputs // 2 == part.inputs[:, :1] // 2).all() for part in self.lattices)

    @cached_property
    def _entries(self) -> tuple[np.ndarray, ...]:
        """Output row, input row and value of each entry of the whole matrix."""
        parts = []
        for inputs, outputs, matrices in self.lattices:
            lattice, row, column = np.nonzero(abs(matrices) > NEGLIGIBLE)
            parts.append((outputs[lattice, row], inputs[lattice, column], matrices[lattice, row, column]))
        return tuple(np.concatenate(part) for part in zip(*parts, strict=True))

    def mixing(self, *, inverse: bool = False, dtype: type = np.float32) -> Mixing:
        targets, sources, values = self._entries
        if inverse:
            targets, sources = sources, targets
        pairs, entry = np.unique(targets // 2 * self.cells + sources // 2, return_inverse=True)
        gains: np.ndarray = np.zeros((len(pairs), 2, 2), dtype)
        gains[entry, targets % 2, sources % 2] = values
        starts = np.searchsorted(pairs // self.cells, np.arange(self.cells + 1))
        return Mixing(starts, pairs % self.cells, gains)

    def undo(self, rows: np.ndarray) -> np.ndarray:
        """Sent rows `[row, ...]` back to mapped rows."""
        mapped = np.empty_like(rows)
        for inputs, outputs, matrices in self.lattices:
            mapped[inputs] = np.einsum("loi,lo...->li...", matrices, rows[outputs])
        return mapped

    def row_weights(self, weights: np.ndarray) -> np.ndarray:
        """1/variance `[row]` once the precoder is undone, on the scale of the cells' `weights [cell]`."""
        outputs, inputs, values = self._entries
        return 1 / np.bincount(inputs, values**2 / weights[outputs // 2])


def components(count: int, links: Sequence[np.ndarray]) -> np.ndarray:
    """For each of `count` nodes, the least that it is connected to. A row of a `links` array joins nodes."""
    roots = np.arange(count)
    while True:
        before = roots.copy()
        for nodes in links:
            np.minimum.at(roots, nodes, roots[nodes].min(axis=1, keepdims=True))
        roots = roots[roots]
        if np.array_equal(roots, before):
            return roots
