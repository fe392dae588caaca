"""The codewords of one block, held as a short list of patterns however many they are."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from transceiver.modem.errors import SchemeError

MAX_LABEL_BITS = 62
MAX_LISTED_BITS = 12  # the largest codebook that is written out word by word


class Codebook:
    """A mode is a set of points. A pattern gives each cell of the block a mode, and stands for every word
    that takes one point from each. Words are labelled pattern by pattern, the first cell counting most.

    So the nearest word needs only each cell's distance to each mode, and one sum per pattern. In a pattern,
    only the first mode with more than one point may have a size that is not a power of two.

    Mode m is `points[mode_starts[m] : mode_starts[m + 1]]`; the points are scaled to unit mean power a cell.
    A label is `offsets[pattern] + sum(choice << shifts[pattern])`, where a choice counts within a mode.
    """

    def __init__(self, modes: Sequence[np.ndarray], patterns: np.ndarray) -> None:
        self.patterns = np.ascontiguousarray(patterns, np.int64)  # [pattern, cell]
        self.size = self.patterns.shape[1]
        self.mode_sizes = np.array([len(mode) for mode in modes])
        self.mode_starts = np.concatenate([[0], np.cumsum(self.mode_sizes)])
        self._widths = np.ceil(np.log2(self.mode_sizes)).astype(np.int64)[self.patterns]
        self.shifts = np.ascontiguousarray(np.cumsum(self._widths[:, ::-1], axis=1)[:, ::-1] - self._widths)
        counts = self.mode_sizes[self.patterns].prod(axis=1, dtype=float)
        self.bits = round(np.log2(counts.sum()))
        require_label_fits(self.bits)
        self.offsets = np.concatenate([[0], np.cumsum(counts.astype(np.int64))[:-1]])
        self._shares = counts / counts.sum()
        points = np.concatenate(modes).astype(complex)
        power = self._shares @ self._mode_mean(abs(points) ** 2)[self.patterns].mean(axis=1)
        self.points = points / np.sqrt(power)

    def _mode_mean(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.mode_starts[:-1]) / self.mode_sizes

    def _unpack(self, labels: np.ndarray) -> np.ndarray:
        pattern = np.searchsorted(self.offsets, labels, side="right") - 1
        choices = (labels - self.offsets[pattern])[..., None] >> self.shifts[pattern]
        choices &= (1 << self._widths[pattern]) - 1
        return self.points[self.mode_starts[self.patterns[pattern]] + choices]

    @cached_property
    def words(self) -> np.ndarray:
        """Every word, `[label, cell]`. Only for codebooks of up to `MAX_LISTED_BITS`."""
        return self._unpack(np.arange(1 << self.bits))

    def lookup(self, labels: np.ndarray) -> np.ndarray:
        """The words `[..., cell]` of `labels`."""
        return self.words.take(labels, axis=0) if self.bits <= MAX_LISTED_BITS else self._unpack(labels)

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean `[row]` and mean product `[row, row]` of the block's I and Q rows, over all labels."""
        parts = (self.points.real, self.points.imag)
        means = np.stack([self._mode_mean(part)[self.patterns] for part in parts], axis=-1)
        means = means.reshape(len(self.patterns), -1)
        products = means.T @ (self._shares[:, None] * means)
        rows = 2 * np.arange(self.size)
        for first, second in np.ndindex(2, 2):
            within_cell = self._mode_mean(parts[first] * parts[second])[self.patterns]
            products[rows + first, rows + second] = self._shares @ within_cell
        return self._shares @ means, products


def require_label_fits(bits: int) -> None:
    if bits > MAX_LABEL_BITS:
        raise SchemeError(
            f"a block would carry {bits} bits and the limit is {MAX_LABEL_BITS}; "
            "lower modem.order or modem.block_size"
        )
