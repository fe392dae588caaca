"""The modem: arrays in, arrays out. It knows no instrument, file or terminal.

Names load on first use, because the receiver brings in numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .adaptation import adapt, training_settings
from .coding.theory import FEC_LIMIT
from .errors import DecodeError, SchemeError
from .measure.measurement import Measurement
from .modem import Modem, Playback, Waveform
from .settings import ModemSettings

if TYPE_CHECKING:
    from .measure.decode import decode
    from .receiver.receiver import Frame, Receiver

__all__ = [
    "FEC_LIMIT",
    "DecodeError",
    "Frame",
    "Measurement",
    "Modem",
    "ModemSettings",
    "Playback",
    "Receiver",
    "SchemeError",
    "Waveform",
    "adapt",
    "decode",
    "training_settings",
]
_HOMES = {"decode": ".measure.decode", "Frame": ".receiver.receiver", "Receiver": ".receiver.receiver"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
