"""Failures that are reported to the user as one message."""


class InputError(ValueError):
    """A file, key or value cannot be used. The message names it and the cause (exit status 2)."""


class MeasurementError(RuntimeError):
    """The input was sound but the measurement failed (exit status 1)."""


class InstrumentError(MeasurementError):
    """An instrument failed. The message names the instrument and the command."""
