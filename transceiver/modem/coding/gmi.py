"""Generalised mutual information: the rate that an ideal binary code could carry on our soft decisions.

Each bit's posterior sums the Gaussian likelihoods of a list of candidates. For QAM the list is complete, so
the result is exact, up to 4096 candidates a lattice (64-QAM under 2D-PWC); beyond, it is a window around the
decision. For a codebook it is the best word of each of the likeliest patterns and all words one cell away,
after the precoder is undone linearly. Every shortcut can only lower the result.
"""

from collections.abc import Iterator

import numpy as np

from transceiver.modem.coding.mappers import BlockMapper, QamMapper
from transceiver.modem.coding.mappers.blocks import rows_of
from transceiver.modem.coding.mappers.qam import gray
from transceiver.modem.coding.scheme import Scheme

MAX_CANDIDATES = 4096
MAX_PATTERNS = 16
WORK = 1 << 23  # likelihoods in one call: instants are thinned out evenly to stay near it
CHUNK = 1 << 18  # likelihoods in memory at once
LEAST_POSTERIOR = 1e-9
LEAST_WEIGHT = 1e-20

# Some blocks [unit], and what each loses of its bits at each instant [unit, time]
Losses = Iterator[tuple[np.ndarray, np.ndarray]]


def gmi_bits(
    scheme: Scheme,
    cells: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    decided: np.ndarray,
    valid: np.ndarray,
) -> float:
    """Bits per symbol, for `cells [frame, cell, time]` and the labels sent and `decided`.

    Each block counts with its mean over its valid instants; a block that has none counts as nothing.
    """
    mapper = scheme.mapper
    loss, seen = np.zeros((2, len(mapper.block_bits)))
    valid = np.broadcast_to(valid, labels.shape[1:])
    useful = np.flatnonzero(valid.any(axis=0))
    if not len(useful):
        return 0.0
    stride = max(1, min(len(useful), len(cells) * len(useful) * _work_per_instant(scheme) // WORK))
    for frame in range(len(cells)):
        times = useful[frame % stride :: stride]
        received = cells[frame][:, times]
        rows = np.stack([received.real, received.imag], axis=1).reshape(2 * len(received), -1).astype(float)
        cell_weights = np.maximum(weights[frame].astype(float), LEAST_WEIGHT)
        sent, counted = labels[frame][:, times], valid[:, times]
        if isinstance(mapper, QamMapper):
            losses = _qam_losses(scheme, mapper, rows, cell_weights, sent, decided[frame][:, times])
        else:
            losses = _block_losses(scheme, mapper, rows, cell_weights, sent)
        for blocks, lost in losses:
            np.add.at(loss, blocks, np.where(counted[blocks], lost, 0).sum(axis=1))
        seen += counted.sum(axis=1)
    return max(0.0, float((mapper.block_bits[seen > 0] - loss[seen > 0] / seen[seen > 0]).sum()))


def _window(mapper: QamMapper, inputs: np.ndarray) -> int:
    """Levels a row in the list of a lattice."""
    return min(int(mapper.levels[inputs].max()), max(2, int(MAX_CANDIDATES ** (1 / inputs.shape[1]) + 1e-9)))


def _work_per_instant(scheme: Scheme) -> int:
    mapper = scheme.mapper
    if isinstance(mapper, BlockMapper):
        return len(mapper.block_bits) * _block_work(mapper)
    if not scheme.is_joint:
        return int(mapper.levels.sum())
    parts = [part.inputs for part in scheme.precoder.lattices]
    return sum(len(inputs) * _window(mapper, inputs) ** inputs.shape[1] for inputs in parts)


def _block_work(mapper: BlockMapper) -> int:
    book = mapper.codebook
    listed = min(len(book.patterns), MAX_PATTERNS) * book.size * int(book.mode_sizes.max())
    return listed * book.bits + book.patterns.size + book.size * len(book.points)


def _chunks(units: int, work_each: int) -> Iterator[slice]:
    step = max(1, CHUNK // max(1, work_each))
    return (slice(start, start + step) for start in range(0, units, step))


def _lost_bits(likelihoods: np.ndarray, wrong: np.ndarray, bits: int) -> np.ndarray:
    """Sum over bits of -log2 P(sent bit). Candidates lie along the last axis; `wrong` is label XOR sent."""
    total, lost = likelihoods.sum(axis=-1), np.zeros(likelihoods.shape[:-1])
    for bit in range(bits):
        posterior = np.einsum("...c,...c->...", likelihoods, ~wrong >> bit & 1) / total
        lost -= np.log2(np.maximum(posterior, LEAST_POSTERIOR))
    return lost


def _likelihoods(distances: np.ndarray) -> np.ndarray:
    excess = (distances - distances.min(axis=-1, keepdims=True)).astype(np.float32)
    return np.exp(-np.minimum(excess, 60))


def _qam_losses(
    scheme: Scheme,
    mapper: QamMapper,
    rows: np.ndarray,
    weights: np.ndarray,
    sent: np.ndarray,
    decided: np.ndarray,
) -> Losses:
    shifts, levels = mapper.shifts[:, None], mapper.levels[:, None]
    sent_codes, decided_codes = (
        labels.repeat(2, axis=0) >> shifts & levels - 1 for labels in (sent, decided)
    )
    decided_levels = np.argsort(gray(np.arange(mapper.levels.max())))[decided_codes]
    estimates = scheme.precoder.undo(rows) / mapper.steps[:, None] + (levels - 1) / 2
    if scheme.is_joint:
        parts = [
            (inputs, matrices * mapper.steps[inputs][:, None] * np.sqrt(weights[outputs // 2])[..., None])
            for inputs, outputs, matrices in scheme.precoder.lattices
        ]
    else:
        scales = mapper.steps * np.sqrt(scheme.precoder.row_weights(weights))
        parts = [(np.arange(len(rows))[:, None], scales[:, None, None])]
    for all_inputs, all_bases in parts:
        size, window = all_inputs.shape[1], _window(mapper, all_inputs)
        grid = np.indices((window,) * size).reshape(size, -1)
        marginal = (grid.T[..., None] == np.arange(window)).reshape(-1, size * window).astype(np.float32)
        for chunk in _chunks(len(all_inputs), grid.shape[1] * rows.shape[1]):
            inputs, bases = all_inputs[chunk], all_bases[chunk]
            first = np.minimum(decided_levels[inputs] - window // 2, levels[inputs] - window).clip(0)
            images, targets = bases @ grid, bases @ (estimates[inputs] - first)
            energies = np.where((grid < levels[inputs]).all(axis=1), (images**2).sum(axis=1), 1e30)
            distances = energies[:, None] - 2 * targets.swapaxes(1, 2) @ images
            by_level = (_likelihoods(distances) @ marginal).reshape(len(inputs), -1, size, window)
            wrong = gray(first[..., None] + np.arange(window)) ^ sent_codes[inputs][..., None]
            lost = _lost_bits(by_level.swapaxes(1, 2), wrong, int(levels[inputs].max() - 1).bit_length())
            yield inputs.ravel() // 2, lost.reshape(inputs.size, -1)


def _block_losses(
    scheme: Scheme, mapper: BlockMapper, rows: np.ndarray, weights: np.ndarray, sent: np.ndarray
) -> Losses:
    book, cell = mapper.codebook, np.arange(mapper.codebook.size)
    places = np.arange(book.mode_sizes.max())
    points = mapper.gain * book.points.take(book.mode_starts[:-1, None] + places, mode="clip")
    padding = np.where(places < book.mode_sizes[:, None], 0, 1e30)  # [mode, place]
    block_rows = rows_of(mapper.block_cells)
    estimates = scheme.precoder.undo(rows)[block_rows].swapaxes(1, 2)[..., None, None]
    row_weights = scheme.precoder.row_weights(weights)[block_rows][:, None, :, None, None]
    for chunk in _chunks(len(block_rows), _block_work(mapper) * rows.shape[1]):
        estimate, weight = estimates[chunk], row_weights[chunk]
        distances = padding + weight[:, :, 0::2] * (estimate[:, :, 0::2] - points.real) ** 2
        distances += weight[:, :, 1::2] * (estimate[:, :, 1::2] - points.imag) ** 2
        distances = distances.reshape(-1, book.size, *points.shape)  # [instant, cell, mode, place]
        totals = distances.min(axis=-1)[:, cell, book.patterns].sum(axis=-1)
        listed = np.argsort(totals, axis=1)[:, :MAX_PATTERNS]
        instant = np.arange(len(totals))[:, None]
        options = distances[
            instant[..., None], cell, book.patterns[listed]
        ]  # [instant, pattern, cell, place]
        choices, shifts = options.argmin(axis=-1, keepdims=True), book.shifts[listed][..., None]
        best = book.offsets[listed][..., None, None] + (choices << shifts).sum(axis=2, keepdims=True)
        words = best + (places - choices << shifts)
        costs = totals[instant, listed][..., None, None] + options - options.min(axis=-1, keepdims=True)
        costs[(places == choices) & (cell[:, None] > 0)] = 1e30  # list a pattern's best word once
        wrong = words.reshape(len(words), -1) ^ sent[chunk].reshape(-1, 1)
        lost = _lost_bits(_likelihoods(costs.reshape(len(costs), -1)), wrong, book.bits)
        yield np.arange(len(block_rows))[chunk], lost.reshape(len(estimate), -1)
