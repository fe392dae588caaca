"""A mapper from another package: a function from `modem.order` to its codewords."""

import numpy as np

from transceiver.modem.coding.mappers.codebook import MAX_LISTED_BITS, Codebook
from transceiver.modem.coding.plugins import call_plugin
from transceiver.modem.coding.settings import MAPPERS, MAX_BLOCK_SIZE
from transceiver.modem.errors import SchemeError


def plugin_codebook(name: str, order: int) -> tuple[Codebook, dict[str, object]]:
    returned = call_plugin("modem.mapper", name, "transceiver.mappers", MAPPERS, order)
    must = f"modem.mapper: the plug-in {name} must return"
    try:
        words = np.asarray(returned, complex)
    except (TypeError, ValueError) as error:
        raise SchemeError(f"{must} an array of numbers, [word, cell]") from error
    if words.ndim == 1:
        words = words[:, None]
    if words.ndim != 2 or not 1 <= words.shape[1] <= MAX_BLOCK_SIZE:
        raise SchemeError(f"{must} an array [word, cell] of 1 to {MAX_BLOCK_SIZE} cells, not {words.shape}")
    if len(words).bit_count() != 1 or not 2 <= len(words) <= 2**MAX_LISTED_BITS:
        raise SchemeError(f"{must} 2 to {2**MAX_LISTED_BITS} words, a power of two, not {len(words)}")
    if not np.isfinite(words).all() or len(np.unique(words, axis=0)) < len(words):
        raise SchemeError(f"{must} finite words, no two alike")
    if words.shape[1] == 1:
        codebook = Codebook([words[:, 0]], np.zeros((1, 1), int))
    else:
        points, patterns = np.unique(words.ravel(), return_inverse=True)
        codebook = Codebook(list(points[:, None]), patterns.reshape(words.shape))
    return codebook, {"mapper": name, "order": order}
