"""Sounding a link, and the record of what was measured."""

from calibration.bench import analyse, calibrate, measure_ratio
from calibration.imports import import_response
from calibration.pair import calibrate_pair
from calibration.parts import Figure, OperatingPoint
from calibration.plot import save_plot
from calibration.record import Calibration
from calibration.sounding import Sounding, design_sounding

__all__ = [
    "Calibration",
    "Figure",
    "OperatingPoint",
    "Sounding",
    "analyse",
    "calibrate",
    "calibrate_pair",
    "design_sounding",
    "import_response",
    "measure_ratio",
    "save_plot",
]
