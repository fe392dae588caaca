"""Bits to cells and back: mappers, then precoders, then detectors. Importing this does not load numba."""

from transceiver.modem.coding.code import Code
from transceiver.modem.coding.scheme import check
from transceiver.modem.coding.settings import CodeSettings

__all__ = ["Code", "CodeSettings", "check"]
