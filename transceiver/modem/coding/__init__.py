"""Bits to cells and back: mappers, then precoders, then detectors. Importing this does not load numba."""

from transceiver.modem.coding.code import Code
from transceiver.modem.coding.prediction import predict_ber
from transceiver.modem.coding.scheme import check
from transceiver.modem.coding.settings import CodeSettings
from transceiver.modem.coding.tuning import tune

__all__ = ["Code", "CodeSettings", "check", "predict_ber", "tune"]
