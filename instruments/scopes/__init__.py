"""Oscilloscope drivers."""

from instruments.scopes.base import Scope
from instruments.scopes.keysight import InfiniiumS, InfiniiVision7000
from instruments.scopes.rigol import Ds70000
from instruments.scopes.tektronix import Mdo3, Mso70000
from instruments.scopes.timebase import Timebase
from instruments.scopes.vertical import Scaling, Vertical

DRIVERS: tuple[type[Scope], ...] = (Mdo3, Mso70000, InfiniiumS, InfiniiVision7000, Ds70000)

__all__ = ["DRIVERS", "Scaling", "Scope", "Timebase", "Vertical"]
