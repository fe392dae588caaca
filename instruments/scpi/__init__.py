"""Talking SCPI to an instrument over any VISA resource."""

from instruments.scpi.connection import Connection
from instruments.scpi.instrument import Instrument, model_key
from instruments.scpi.log import ScpiLog, ScpiReplay

__all__ = ["Connection", "Instrument", "ScpiLog", "ScpiReplay", "model_key"]
