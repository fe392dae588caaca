"""What every scope driver does: plan, configure, autorange, and capture a fresh, checked record."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InputError
from instruments.record import Record
from instruments.scopes.freshness import Freshness, nudged
from instruments.scopes.timebase import Timebase, at_or_above, nearest_below
from instruments.scopes.vertical import Scaling, Vertical, is_clipped, measure_level, round_up
from instruments.scpi import Instrument

TIMEBASES_TRIED = 4
PROBE_POINTS = 50_000
AUTORANGE_PASSES = 8
WIDEST_AT_50_OHM_V = 1.0


class Scope(Instrument, ABC):
    """An oscilloscope. A driver sets the class attributes and writes the abstract methods.

    Coupling, termination, probe and bandwidth limit stay as the user set them on the panel.
    """

    code_type: ClassVar[str] = "i1"  # NumPy's name for the codes that `read_codes` fills
    rails: ClassVar[tuple[int, int]] = (-127, 127)
    adc_bits: ClassVar[int] = 8
    scale_limits_v: ClassVar[tuple[float, float]]  # per division
    data_query: ClassVar[str]  # named in messages about a record
    setting_queries: ClassVar[dict[str, str]] = {}  # stored with a run; {n} is each channel
    terminal_port: ClassVar[int | None] = None  # a socket that adds prompts to the data

    def __init__(self, resource: str, **options: Any) -> None:
        super().__init__(resource, **options)
        self.channels: tuple[int, ...] = ()
        self._wanted = Timebase(0, 0)
        self._applied: Timebase | None = None  # the request that the instrument is now set for
        self._duration_s = 0.0
        self._vertical: dict[int, Vertical] = {}
        self._freshness = Freshness()
        self._autoranged = self._outgrown = False

    @classmethod
    @abstractmethod
    def timebases(cls, channels: tuple[int, ...], points: int) -> Iterable[Timebase]:
        """What the scope offers with these channels on. Where any length goes, the nearest to `points`."""

    @abstractmethod
    def set_up(self) -> None:
        """Selects `self.channels` alone, plain real-time sampling and the transfer format."""

    @abstractmethod
    def set_timebase(self, timebase: Timebase) -> None: ...

    @abstractmethod
    def read_timebase(self) -> Timebase: ...

    @abstractmethod
    def set_vertical(self, channel: int, vertical: Vertical) -> None:
        """Values out of range may be coerced or ignored: they are read back."""

    @abstractmethod
    def read_vertical(self, channel: int) -> Vertical: ...

    @abstractmethod
    def acquire(self, duration_s: float) -> None:
        """Takes one acquisition, with or without a trigger, and returns once it has stopped."""

    @abstractmethod
    def read_scaling(self, channel: int) -> Scaling:
        """Selects `channel` for transfer and reads its preamble."""

    @abstractmethod
    def read_codes(self, out: NDArray) -> None:
        """Fills `out` [sample] with the selected channel's signed codes."""

    @classmethod
    def channel_count(cls, model: str) -> int:
        """The last digit of the model's number, by every maker's habit."""
        digit = re.search(r"([2468])\D*$", model)
        return int(digit[1]) if digit else 4

    @classmethod
    def warnings(cls, resource: str) -> list[str]:
        if resource.upper().startswith("ASRL"):
            return [f"{cls.model}: a serial line takes minutes for one record; use LAN or USB"]
        if resource.upper().endswith(f"::{cls.terminal_port}::SOCKET"):
            return [f"{cls.model}: port {cls.terminal_port} puts prompts into the data; use port 5025"]
        return []

    @classmethod
    def plan(
        cls, channels: Sequence[int] | int, sample_rate_hz: float, points: int, model: str | None = None
    ) -> Timebase:
        """The nearest `(sample_rate_hz, points)` at or above both, with no instrument.

        `channels` are inputs, from 1, or how many of the first. `model` names a sibling.
        """
        model = model or cls.model
        inputs = tuple(range(1, min(channels, 9) + 1)) if isinstance(channels, int) else tuple(channels)
        count = cls.channel_count(model)
        if not inputs or len(set(inputs)) < len(inputs) or not set(inputs) <= set(range(1, count + 1)):
            raise InputError(
                f"{model}: cannot capture channels {list(inputs)}: name each once, from 1 to {count}"
            )
        if not (0 < sample_rate_hz < math.inf and 1 <= points < 2**63):
            raise InputError(
                f"{model}: the rate ({sample_rate_hz}) and points ({points}) must be finite and above 0"
            )
        wanted = Timebase(sample_rate_hz, math.ceil(points))
        offered = list(cls.timebases(inputs, wanted.points))
        if reachable := at_or_above(offered, wanted):
            return reachable[0]
        raise InputError(
            f"{model} cannot take {wanted} on {len(inputs)} channel{'s' * (len(inputs) > 1)}: "
            f"the nearest is {nearest_below(offered, wanted)}"
        )

    def configure(self, channels: Sequence[int], sample_rate_hz: float, points: int) -> Timebase:
        """Sets at least this rate and length, and returns what the instrument reports."""
        self.plan(channels, sample_rate_hz, points, self.model)
        self.channels = tuple(map(int, channels))
        self._wanted = Timebase(sample_rate_hz, math.ceil(points))
        self._applied = None
        self._vertical = {channel: old for channel, old in self._vertical.items() if channel in self.channels}

        def apply() -> Timebase:
            self._apply(self._wanted)
            return self.read_timebase()

        return self.retry(apply)

    def autorange(self) -> None:
        """Centres each channel and sets its scale, from a few short records. The signal must be playing.

        If a later capture clips, it is returned as it is, and the range is widened for the next.
        """
        self._require_configured()
        self.retry(lambda: self._autorange(keep_scale=False))
        self._autoranged = True

    @property
    def ranges(self) -> dict[int, Vertical]:
        """The vertical range of each configured channel."""
        return dict(self._vertical)

    def set_ranges(self, ranges: dict[int, Vertical]) -> None:
        """Goes back to earlier `ranges`, or to wider ones, without taking a record."""
        self._require_configured()

        def apply() -> None:
            self._apply(self._wanted)
            for channel, vertical in ranges.items():
                if vertical != self._vertical[channel]:
                    scale_v = min(vertical.scale_v, self.scale_limits_v[1])
                    self.set_vertical(channel, Vertical(scale_v, vertical.centre_v))
                    self._vertical[channel] = self._checked_vertical(channel)

        self.retry(apply)
        self._autoranged = True

    def capture(self) -> Record:
        """One new acquisition of the configured channels, at the rate that its preamble gives."""
        self._require_configured()
        if self._outgrown:
            self.retry(lambda: self._autorange(keep_scale=True))
        if self._freshness.is_blank:  # learn what the memory holds, to know it if it comes again
            self.retry(lambda: self._fresh_record(self._probe()))
        record = self.retry(lambda: self._fresh_record(self._wanted))
        self._outgrown = self._autoranged and any(is_clipped(codes, self.rails) for codes in record.codes)
        return record

    def settings(self) -> dict[str, Any]:
        """The settings as read back, in values that JSON can hold."""

        def read() -> dict[str, Any]:
            if self.channels:
                self._apply(self._wanted)
            channels = {
                f"CH{channel}": self.read_vertical(channel)._asdict()
                | {
                    key: self.connection.query(text.format(n=channel))
                    for key, text in self.setting_queries.items()
                }
                for channel in self.channels
            }
            return self.read_timebase()._asdict() | {"channels": channels}

        return self.retry(read)

    def on_connect(self) -> None:
        self._applied = None

    @property
    def inputs(self) -> range:
        """The channel numbers of the instrument that answered, which may be a sibling."""
        return range(1, self.channel_count(self.identity.split(",")[1]) + 1)

    def command_coerced(self, *commands: str) -> None:
        """As `command`, but a value out of range is no fault: the caller reads back what was taken."""
        for command in commands:
            self.connection.write(command)
            self.check_errors(command, harmless=r"(?i)^-?222\b|out of range")

    def wait_for_acquisition(self, query: str, finished: Callable[[], bool], duration_s: float) -> None:
        """Polls `finished()`, which asks `query`, and fails once the timeout has passed."""
        if not self.connection.poll(finished, 2 * duration_s):
            raise self.connection.error(
                query, f"no trigger: the acquisition had not finished after {self.connection.timeout_s:g} s"
            )

    def _require_configured(self) -> None:
        if not self.channels:
            raise InputError(f"{self.model}: call configure() first")

    def _apply(self, wanted: Timebase) -> None:
        if self._applied == wanted:
            return
        if self._applied is None:
            if missing := set(self.channels) - set(self.inputs):
                raise self.connection.error("*IDN?", f"{self.identity!r} has no channel {min(missing)}")
            self.set_up()
            for channel in self.channels:
                if channel in self._vertical:
                    self.set_vertical(channel, self._vertical[channel])
                self._vertical[channel] = self._checked_vertical(channel)
        self._applied = None
        reported = []
        for timebase in at_or_above(self.timebases(self.channels, wanted.points), wanted)[:TIMEBASES_TRIED]:
            self.set_timebase(timebase)
            reported.append(self.read_timebase())
            if reported[-1].reaches(wanted, 1e-4):
                self._applied, self._duration_s = wanted, timebase.duration_s
                return
        raise self.connection.error("timebase", f"asked for {wanted}, the instrument gives {reported[0]}")

    def _checked_vertical(self, channel: int) -> Vertical:
        vertical = self.read_vertical(channel)
        if not 0 < vertical.scale_v < 1e9:
            raise self.connection.error(
                "vertical scale", f"channel {channel} reports {vertical.scale_v} V/div"
            )
        return vertical

    def _probe(self) -> Timebase:
        """The fewest points that last as long as `PROBE_POINTS` of the configured record."""
        planned = self.plan(self.channels, *self._wanted, self.model)
        duration_s = PROBE_POINTS / planned.sample_rate_hz
        shorter = [
            each
            for each in self.timebases(self.channels, PROBE_POINTS)
            if each.reaches(Timebase(self._wanted.sample_rate_hz, 1))
            and each.duration_s >= duration_s * 0.999
            and each.points < planned.points
        ]
        return min(shorter, key=lambda each: each[::-1], default=self._wanted)

    def _fresh_record(self, wanted: Timebase) -> Record:
        """A record with codes that have come before is taken again, with the offsets shifted."""
        self._apply(wanted)
        ranges = [self._vertical[channel] for channel in self.channels]
        record = self._read_record(wanted)
        if not self._freshness.repeats(record, ranges):
            return record
        for channel, vertical in zip(self.channels, nudged(ranges), strict=True):
            self.set_vertical(channel, vertical)
        retaken = self._read_record(wanted)
        for channel, vertical in zip(self.channels, ranges, strict=True):
            self.set_vertical(channel, vertical)
        if self._freshness.is_stale(retaken, nudged(ranges), record):
            raise self.connection.error(self.data_query, "stale capture: earlier samples came again")
        return retaken

    def _read_record(self, wanted: Timebase) -> Record:
        self.acquire(self._duration_s)
        scalings = [self.read_scaling(self.channels[0])]
        interval_s, points = scalings[0][:2]
        taken = Timebase(float(f"{1 / interval_s:.12g}") if interval_s > 0 else 0.0, points)
        longest = max(each.points for each in self.timebases(self.channels, 2**62))
        if not taken.reaches(wanted, 0.01) or points > 2 * longest:
            raise self.connection.error(self.data_query, f"the record holds {taken}, but {wanted} were set")
        codes = np.empty((len(self.channels), points), self.code_type)
        for row, channel in enumerate(self.channels):
            if row:
                scalings.append(self.read_scaling(channel))
            if scalings[row][:2] != (interval_s, points) or not 0 < scalings[row].volts_per_code < 1e9:
                raise self.connection.error(
                    self.data_query, f"channel {channel} has a bad preamble: {scalings[row]}"
                )
            self.read_codes(codes[row])
            self.check_errors(self.data_query)
        np.clip(codes, *self.rails, out=codes)
        return Record(
            codes=codes,
            sample_rate_hz=taken.sample_rate_hz,
            volts_per_code=tuple(scaling.volts_per_code for scaling in scalings),
            offset_v=tuple(scaling.offset_v for scaling in scalings),
            names=tuple(f"CH{channel}" for channel in self.channels),
            rails=self.rails,
        )

    def _autorange(self, keep_scale: bool) -> None:
        probe = self._probe()
        self._apply(probe)
        lowest_v = {channel: old.scale_v * keep_scale for channel, old in self._vertical.items()}
        for _ in range(AUTORANGE_PASSES):
            record = self._fresh_record(probe)
            settled = True
            for row, channel in enumerate(self.channels):
                old, volts_per_code = self._vertical[channel], record.volts_per_code[row]
                level = measure_level(record.codes[row], volts_per_code, record.offset_v[row], self.rails)
                divisions = (self.rails[1] - self.rails[0]) / 2 * volts_per_code / old.scale_v
                if level.clipped:
                    wanted = Vertical(self.scale_limits_v[1], level.mean_v)
                else:
                    wanted = Vertical(max(level.half_range_v / divisions, lowest_v[channel]), level.mean_v)
                    if level.resolved:  # on a fading link, the strongest record decides
                        lowest_v[channel] = wanted.scale_v
                new = self._vertical[channel] = self._fit(channel, wanted, divisions)
                settled &= (
                    0.7 < new.scale_v / old.scale_v < 1.2 and abs(new.centre_v - old.centre_v) < new.scale_v
                )
            if settled:
                break
        self._outgrown = False
        self._apply(self._wanted)

    def _fit(self, channel: int, wanted: Vertical, divisions: float) -> Vertical:
        """Sets the smallest scale that shows the wanted range. A fine scale allows only a small offset."""
        finest_v, widest_v = self.scale_limits_v
        scale_v = max(wanted.scale_v, finest_v)
        while True:
            scale_v = min(round_up(scale_v), widest_v)
            self.set_vertical(channel, Vertical(scale_v, wanted.centre_v))
            taken = self._checked_vertical(channel)
            if divisions * (taken.scale_v - 0.9 * wanted.scale_v) >= abs(taken.centre_v - wanted.centre_v):
                return taken
            if taken.scale_v < 0.99 * WIDEST_AT_50_OHM_V < 0.99 * scale_v:  # refused, rather than clamped
                widest_v = WIDEST_AT_50_OHM_V
            elif scale_v >= widest_v:
                return taken
            scale_v *= 1.5
