"""A precoder from another package: a function from the grid's size to groups of cells and their matrix."""

import numpy as np

from transceiver.modem.coding.mappers.blocks import rows_of
from transceiver.modem.coding.plugins import call_plugin
from transceiver.modem.coding.precoders.precoder import NEGLIGIBLE, Lattices, Precoder, components
from transceiver.modem.coding.settings import MAX_BLOCK_SIZE, PRECODERS
from transceiver.modem.errors import SchemeError


def plugin_precoder(name: str, streams: int, carriers: int) -> Precoder:
    returned = call_plugin("modem.pwc", name, "transceiver.precoders", PRECODERS, streams, carriers)
    must = f"modem.pwc: the plug-in {name} must return"
    try:
        groups, matrix = map(np.asarray, returned)
        matrix = matrix.astype(complex)
    except (TypeError, ValueError) as error:
        raise SchemeError(f"{must} two arrays, (groups, matrix)") from error
    cells = streams * carriers
    if groups.ndim != 2 or groups.dtype.kind not in "iu" or not groups.size:
        raise SchemeError(f"{must} its groups as whole numbers, [group, cell], and at least one")
    size = groups.shape[1]
    if size > MAX_BLOCK_SIZE:
        raise SchemeError(f"{must} groups of at most {MAX_BLOCK_SIZE} cells, not {size}")
    if groups.min() < 0 or groups.max() >= cells or len(np.unique(groups)) < groups.size:
        raise SchemeError(f"{must} groups of cells from 0 to {cells - 1}, each at most once")
    if matrix.shape == (size, size):
        matrix = np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
    if matrix.shape != (2 * size, 2 * size) or matrix.imag.any():
        raise SchemeError(f"{must} a {size}×{size} matrix, or a real {2 * size}×{2 * size} one over I and Q")
    if not np.allclose(matrix.real.T @ matrix.real, np.eye(2 * size), rtol=0, atol=1e-6):
        raise SchemeError(f"{must} an orthogonal (or unitary) matrix")
    return Precoder(_split(matrix.real, rows_of(groups.astype(np.int64))), cells, {"pwc": name})


def _split(matrix: np.ndarray, rows: np.ndarray) -> list[Lattices]:
    """The matrix's independent parts, which are far cheaper to search than the whole."""
    size = len(matrix)
    roots = components(2 * size, [np.argwhere(abs(matrix) > NEGLIGIBLE) + np.array([0, size])])
    parts = []
    for root in np.unique(roots):
        outputs, inputs = roots[:size] == root, roots[size:] == root
        part = np.tile(matrix[np.ix_(outputs, inputs)], (len(rows), 1, 1))
        parts.append(Lattices(rows[:, inputs], rows[:, outputs], part))
    return parts
