"""The choices that depend on the link: rankings, loading and angles."""

from typing import TypeVar

import numpy as np

from transceiver.modem.coding.ranking import rank
from transceiver.modem.coding.scheme import Scheme
from transceiver.modem.coding.settings import CodeSettings
from transceiver.modem.coding.theory import checked_snr
from transceiver.modem.coding.tuning.angles import choose_angles
from transceiver.modem.coding.tuning.loading import load

Settings = TypeVar("Settings", bound=CodeSettings)


def tune(settings: Settings, snr: np.ndarray) -> Settings:
    """The settings with each choice that waits for the link replaced by a plain, rounded table.

    `snr [stream, carrier]` is the linear SNR of a cell of unit power.
    """
    snr = checked_snr(snr)
    if settings.uses_stream_ranking and settings.stream_ranking == "measured":
        settings = settings.model_copy(update={"stream_ranking": rank(snr)})
    if settings.uses_carrier_ranking and settings.carrier_ranking == "measured":
        settings = settings.model_copy(update={"carrier_ranking": rank(snr.T)})
    if settings.uses_angles and settings.angle_deg == "auto":
        detector = Scheme(settings, *snr.shape).detector
        settings = settings.model_copy(update={"angle_deg": choose_angles(settings, snr, detector)})
    if settings.mapper == "loaded" and settings.loading_bits == "auto":
        bits, power = load(snr, settings.loading_ber)
        rounded = tuple(tuple(float(f"{value:.4g}") for value in row) for row in power)
        tables = {"loading_bits": tuple(map(tuple, bits.tolist())), "loading_power": rounded}
        settings = settings.model_copy(update=tables)
    return settings
