"""Precoders: small orthogonal matrices over groups of cells."""

from transceiver.modem.coding.precoders.plugin import plugin_precoder
from transceiver.modem.coding.precoders.precoder import Precoder
from transceiver.modem.coding.precoders.pwc import pwc_precoder
from transceiver.modem.coding.settings import PRECODERS, CodeSettings


def build_precoder(settings: CodeSettings, streams: int, carriers: int) -> Precoder:
    if settings.pwc == "none":
        return Precoder([], streams * carriers, {"pwc": "none"})
    if settings.pwc in PRECODERS:
        return pwc_precoder(settings, streams, carriers)
    return plugin_precoder(settings.pwc, streams, carriers)
