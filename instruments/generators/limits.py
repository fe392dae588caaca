"""What a generator can play point for point, known without connecting to it."""

import math
from dataclasses import dataclass

from instruments.errors import InputError

SOURCE_OHM = 50.0
HIGH_Z_ABOVE_OHM = 10e3
_SLACK = 1 + 1e-9  # rounding must not push a value that is on a limit over it


def load_gain(load_ohm: float) -> float:
    """Voltage across a load over the voltage across 50 ohm, from a 50 ohm source."""
    return 2.0 if load_ohm > HIGH_Z_ABOVE_OHM else 2 * load_ohm / (load_ohm + SOURCE_OHM)


def describe_rate(rate_hz: float) -> str:
    """A sample rate as a front panel shows it."""
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if rate_hz >= scale:
            return f"{rate_hz / scale:.10g} {prefix}S/s"
    return f"{rate_hz:.10g} S/s"


@dataclass(frozen=True, kw_only=True)
class GeneratorLimits:
    """Lengths, rates and levels of one model. Voltages are across 50 ohm."""

    model: str
    channels: int
    bits: int
    min_points: int
    max_points: int
    granularity: int = 1
    min_rate_hz: float
    max_rate_hz: float
    min_amplitude_vpp: float
    max_amplitude_vpp: float
    max_offset_v: float
    max_peak_v: float  # of |offset| + amplitude / 2

    def nearest_rate_hz(self, wanted_hz: float, at_least_hz: float = 0.0) -> float | None:
        """The rate closest to `wanted_hz` that is `at_least_hz` or more; None if there is none."""
        if at_least_hz > self.max_rate_hz * _SLACK:
            return None
        return min(max(wanted_hz, at_least_hz, self.min_rate_hz), self.max_rate_hz)

    def nearest_points(self, points: int) -> int:
        """The playable length closest to `points`."""
        step = self.granularity
        shortest, longest = math.ceil(self.min_points / step), self.max_points // step
        return step * min(max(round(points / step), shortest), longest)

    def check_waveform(self, channels: int, points: int, sample_rate_hz: float) -> None:
        """Refuse what would not be played point for point, naming the nearest that would."""
        if not 1 <= channels <= self.channels:
            raise InputError(f"{self.model}: {channels} channels were asked for, but it has {self.channels}")
        if not (math.isfinite(sample_rate_hz) and sample_rate_hz > 0):
            raise InputError(f"{self.model}: the sample rate must be a positive number, not {sample_rate_hz}")
        nearest_hz = min(max(sample_rate_hz, self.min_rate_hz), self.max_rate_hz)
        if not math.isclose(nearest_hz, sample_rate_hz, rel_tol=_SLACK - 1):
            raise InputError(
                f"{self.model}: cannot play {describe_rate(sample_rate_hz)} point for point; "
                f"the nearest rate it can is {describe_rate(nearest_hz)}"
            )
        if (nearest := self.nearest_points(points)) != points:
            steps = f" in steps of {self.granularity}" if self.granularity > 1 else ""
            raise InputError(
                f"{self.model}: cannot play {points} points at {describe_rate(sample_rate_hz)}: it takes "
                f"{self.min_points} to {self.max_points}{steps}, and the nearest is {nearest}"
            )

    def check_levels(self, amplitude_vpp: float, offset_v: float, load_ohm: float = SOURCE_OHM) -> None:
        """Refuse levels, given across `load_ohm`, that the generator would clamp."""
        if not load_ohm >= 1:
            raise InputError(f"{self.model}: the load must be 1 ohm or more, not {load_ohm:g}")
        gain = load_gain(load_ohm)
        load = "a high impedance" if load_ohm > HIGH_Z_ABOVE_OHM else f"{load_ohm:g} ohm"
        low, high = self.min_amplitude_vpp * gain, self.max_amplitude_vpp * gain
        if not low / _SLACK <= amplitude_vpp <= high * _SLACK:
            raise InputError(
                f"{self.model}: an amplitude of {amplitude_vpp:g} Vpp is outside its "
                f"{low:g} to {high:g} Vpp into {load}"
            )
        room_v = max(0.0, min(self.max_offset_v * gain, self.max_peak_v * gain - amplitude_vpp / 2))
        if not abs(offset_v) <= room_v * _SLACK:
            reach = f"reaches ±{room_v:g} V" if room_v else "has no offset"
            raise InputError(
                f"{self.model}: an offset of {offset_v:g} V is out of range: "
                f"at {amplitude_vpp:g} Vpp into {load} it {reach}"
            )
