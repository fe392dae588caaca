"""Waveform generators."""

from instruments.generators.base import Generator, Program
from instruments.generators.limits import GeneratorLimits
from instruments.generators.options import GeneratorOptions

__all__ = ["Generator", "GeneratorLimits", "GeneratorOptions", "Program"]
