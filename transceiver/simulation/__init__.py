"""Monte Carlo without instruments: a sweep's points, each measured capture by capture on a modelled link."""

from transceiver.simulation.crossing import Crossing
from transceiver.simulation.point import Point
from transceiver.simulation.sweeping import Simulation, simulate

__all__ = ["Crossing", "Point", "Simulation", "simulate"]
