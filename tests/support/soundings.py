"""A link model behind a `measure` callable, for calibration tests."""

from dataclasses import replace
from functools import cache

import numpy as np

from calibration import OperatingPoint, calibrate, design_sounding
from instruments.generators import GeneratorLimits
from instruments.mock.link import Drive, Link, LinkSettings
from instruments.record import Record

LIMITS = GeneratorLimits(
    model="Test",
    channels=8,
    bits=14,
    min_points=16,
    max_points=131_072,
    min_rate_hz=1,
    max_rate_hz=250e6,
    min_amplitude_vpp=0.001,
    max_amplitude_vpp=10,
    max_offset_v=5,
    max_peak_v=5,
)
POINT = OperatingPoint(amplitude_vpp=1.0, headroom_db=11, band_hz=(1e6, 50e6))


def record_of(volts, rate_hz=None):
    volts = np.atleast_2d(volts)
    return Record(volts, rate_hz, (1.0,) * len(volts), (0.0,) * len(volts), (None,) * len(volts))


@cache
def sounding_of(channels):
    return design_sounding(LIMITS, channels, 100e6)


def link_of(channels=2, seed=1, **keys):
    return Link(LinkSettings(**keys), channels, POINT.band_hz, POINT.density_v2_per_hz, seed)


def capture(link, amplitude_vpp=1.0, scope_rate_hz=312.5e6, periods=64):
    """The sounding as an 8-bit scope ranged to 80 % of its screen takes it."""
    sounding = sounding_of(link.channels)
    drive = Drive(sounding.samples * amplitude_vpp / 2, sounding.sample_rate_hz)
    volts = link.receive(drive, scope_rate_hz, int(periods * sounding.period_s * scope_rate_hz))
    step = np.abs(volts).max(axis=1) / 102
    record = record_of(np.round(volts / step[:, None]).astype(np.int8), scope_rate_hz)
    return replace(record, volts_per_code=tuple(step), rails=(-128, 127))


def calibrated(link, max_amplitude_vpp=1.0, **scope):
    def measure(samples, sample_rate_hz, amplitude_vpp):
        assert amplitude_vpp <= max_amplitude_vpp
        return capture(link, amplitude_vpp, **scope)

    return calibrate(measure, sounding_of(link.channels), POINT, max_amplitude_vpp)
