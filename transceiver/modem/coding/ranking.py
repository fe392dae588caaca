"""The order of merit of streams and carriers, which pairing and interleaving follow."""

import numpy as np

from transceiver.modem.coding.settings import Ranking
from transceiver.modem.errors import SchemeError


def ranked(ranking: Ranking, count: int, noun: str) -> np.ndarray:
    """Indices of the `count` streams or carriers (`noun`), best first."""
    if isinstance(ranking, str):
        return np.arange(count)
    if sorted(ranking) != list(range(count)):
        raise SchemeError(
            f"modem.{noun}_ranking must list each of the {count} {noun}s once, counting from 0; "
            "set it to measured or natural"
        )
    return np.array(ranking)


def rank(snr: np.ndarray) -> tuple[int, ...]:
    """The rows of `snr` from the highest mean in dB to the lowest. Rows that tie keep their order."""
    return tuple(np.argsort(-np.log(snr).mean(axis=1).round(9), kind="stable").tolist())
