"""Levin-Campello bit and power loading: the most bits at a target mean BER and a fixed total power."""

import numpy as np

from transceiver.modem.coding.mappers.qam import axis_bits, unit_step
from transceiver.modem.coding.settings import MAX_CELL_BITS
from transceiver.modem.coding.theory import pam_bit_errors
from transceiver.modem.errors import SchemeError

BITS = np.arange(1, MAX_CELL_BITS + 1)
ENERGY = np.concatenate([[0], unit_step(BITS) ** -2])  # of each size of QAM, at unit step
STEP_SNRS = np.geomspace(2, 160, 96)  # squared step over noise: from a BER near 0.1 to far below 1e-12


def cell_bit_errors(bits: int, step_snr: np.ndarray) -> np.ndarray:
    """Mean wrong bits in a cell."""
    return np.sum([pam_bit_errors(1 << int(row_bits), step_snr) for row_bits in axis_bits(bits)], axis=0)


def load(snr: np.ndarray, target_ber: float) -> tuple[np.ndarray, np.ndarray]:
    """Bits and powers, shaped as `snr`. The powers' mean is 1.

    Cells that all have the same step over their noise fail about equally often. Bits are granted in order of
    the power that they add at that step; more bits shrink the step, and the last to meet the target is kept.
    """
    # The third bit costs as much as the fourth, and so on: the nudge grants them in that order.
    costs = np.diff(ENERGY) * (1 + 1e-9 * BITS) / snr.reshape(-1, 1)
    grants = np.argsort(costs, axis=None, kind="stable")
    cell, granted = np.divmod(grants, MAX_CELL_BITS)
    step_snr = snr.size / np.cumsum(costs.ravel()[grants])  # after each grant
    errors = np.zeros(len(grants))
    for bits in BITS.tolist():
        cells_with = np.cumsum(granted == bits - 1) - np.cumsum(granted == bits)
        log_errors = np.interp(
            step_snr, STEP_SNRS, np.log(cell_bit_errors(bits, STEP_SNRS)), left=np.log(bits)
        )
        errors += cells_with * np.exp(log_errors)
    meeting = np.flatnonzero(errors <= target_ber * np.arange(1, len(grants) + 1))
    if not len(meeting):
        raise SchemeError(
            f"modem.loading_ber: no cell can carry a bit at a BER of {target_ber:g}; "
            f"the best has an SNR of {10 * np.log10(snr.max()):.1f} dB"
        )
    loaded = np.bincount(cell[: meeting[-1] + 1], minlength=snr.size).reshape(snr.shape)
    power = ENERGY[loaded] / snr
    return loaded, power / power.mean()
