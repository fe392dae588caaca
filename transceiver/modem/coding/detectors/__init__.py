"""Detectors: the nearest codeword, given each cell's noise. Importing this package loads numba."""

from collections.abc import Callable

import numpy as np

from transceiver.modem.coding.detectors.lattice import search_lattices
from transceiver.modem.coding.detectors.slicer import slice_cells
from transceiver.modem.coding.mappers import QamMapper
from transceiver.modem.coding.precoders import Precoder
from transceiver.modem.coding.precoders.mix import mix, mix_weights
from transceiver.modem.coding.scheme import Scheme

# (cells float32 [frame, cell, 2 * time], weights [frame, cell]) -> (labels, decided cells)
Detector = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def build_detector(scheme: Scheme) -> Detector:
    mapper, precoder = scheme.mapper, scheme.precoder
    assert isinstance(mapper, QamMapper)
    if scheme.detector == "ml" and not precoder.is_identity:
        return _lattice_detector(mapper, precoder)
    grid = (mapper.levels, mapper.steps, mapper.shifts)
    if precoder.is_identity:
        return lambda cells, weights: slice_cells(cells, *grid)
    undo, redo = precoder.mixing(inverse=True), precoder.mixing()

    def detect(cells: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels, decided = slice_cells(mix(cells, *undo), *grid)
        return labels, mix(decided, *redo)

    return detect


def _lattice_detector(mapper: QamMapper, precoder: Precoder) -> Detector:
    tables = [(*part, mapper.levels, mapper.steps, mapper.shifts) for part in precoder.lattices]

    def detect(cells: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        labels = np.zeros((*weights.shape, cells.shape[2] // 2), np.int64)
        decided = np.empty_like(cells)
        for table in tables:
            search_lattices(cells, weights, labels, decided, *table)
        return labels, decided

    return detect
