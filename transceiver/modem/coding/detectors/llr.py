"""Paper 004's LLR detectors: each cell's mode is judged from its log-likelihood ratios (eq. 11).

Arrays are `[cell * modes + mode, lane]`. A judgement is a key: the cells' modes as digits of one number.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from transceiver.modem.coding.compiled import HUGE, LANES, ONE, ZERO, inlined, kernel

CONFLICT = -1  # the key of a judgement that is no pattern at all

# log(1 + exp(-gap)) to 2e-4, as a polynomial in gap / 5 - 1: unlike exp and log, it vectorises.
_GAP_SCALE = np.float32(1 / 5)
_SERIES = Chebyshev.interpolate(lambda x: np.log1p(np.exp(-5 * (x + 1))), 8)
_COEFFICIENTS = tuple(_SERIES.convert(kind=Polynomial).coef[::-1].astype(np.float32))


@inlined
def soft_min(first: np.float32, second: np.float32) -> np.float32:
    """-log(exp(-first) + exp(-second))."""
    x = min(abs(first - second) * _GAP_SCALE - ONE, ONE)
    c = _COEFFICIENTS
    high = (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]
    return min(first, second) - ((((high * x + c[5]) * x + c[6]) * x + c[7]) * x + c[8])


@kernel
def ratios(costs: np.ndarray, modes: int, llr: np.ndarray) -> None:
    """From each mode's -log likelihood, its LLR against all the other modes, but for the prior."""
    for first in range(0, len(costs), modes):
        for mode in range(modes):
            own, rival = first + mode, first + (mode + 1) % modes
            for lane in range(LANES):
                llr[own, lane] = costs[rival, lane]
            for step in range(2, modes):
                rival = first + (mode + step) % modes
                for lane in range(LANES):
                    llr[own, lane] = soft_min(llr[own, lane], costs[rival, lane])
            for lane in range(LANES):
                llr[own, lane] -= costs[own, lane]


@kernel
def judge(llr: np.ndarray, quotas: np.ndarray, independent: bool, work: np.ndarray, keys: np.ndarray) -> None:
    """Mode after mode takes the `quotas[mode]` cells where its LLR is highest.

    It chooses among the cells still free or, if `independent`, among all: then two modes may conflict.
    """
    modes = len(quotas)
    size = len(llr) // modes
    best, chosen = work[size], work[size + 1]  # work[cell] is the mode that took the cell
    for cell in range(size):
        for lane in range(LANES):
            work[cell, lane] = -ONE
    for mode in range(modes):
        tag = np.float32(mode)
        least_barred = tag if independent else ZERO
        for _ in range(quotas[mode]):
            for lane in range(LANES):
                best[lane] = -HUGE
            for cell in range(size):
                for lane in range(LANES):
                    value, old_best, old_chosen = llr[cell * modes + mode, lane], best[lane], chosen[lane]
                    better = (value > old_best) & (work[cell, lane] < least_barred)
                    best[lane] = value if better else old_best
                    chosen[lane] = np.float32(cell) if better else old_chosen
            for cell in range(size):
                for lane in range(LANES):
                    old = work[cell, lane]
                    work[cell, lane] = tag if chosen[lane] == np.float32(cell) else old
    for lane in range(LANES):
        keys[lane] = 0
    for cell in range(size):
        for lane in range(LANES):
            key, owner = keys[lane], work[cell, lane]
            keys[lane] = CONFLICT if (key < 0) | (owner < ZERO) else key * modes + np.int32(owner)
