"""Keysight (Agilent) Infiniium S-Series and InfiniiVision 7000 oscilloscopes."""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.scopes.base import Scope
from instruments.scopes.timebase import Timebase, steps
from instruments.scopes.vertical import Scaling, Vertical

RUNNING_BIT = 8  # of :OPER:COND?


def _interleaving(channels: tuple[int, ...]) -> int:
    """2 if each channel has its pair's ADCs and memory to itself, else 1."""
    return 1 if {1, 2} <= set(channels) or {3, 4} <= set(channels) else 2


class Keysight(Scope):
    data_query = ":WAV:DATA?"
    terminal_port = 5024
    format_code: ClassVar[int]  # in the preamble
    zero_code: ClassVar[int] = 0  # the code on the wire that `read_codes` turns into 0

    def set_up(self) -> None:
        self.command(":STOP", ":TRIG:SWE AUTO")
        self.command(*(f":CHAN{channel}:DISP ON" for channel in self.channels))
        self.command(*(f":CHAN{channel}:DISP OFF" for channel in self.inputs if channel not in self.channels))

    def set_vertical(self, channel: int, vertical: Vertical) -> None:
        self.command_coerced(
            f":CHAN{channel}:SCAL {vertical.scale_v:.4g}", f":CHAN{channel}:OFFS {vertical.centre_v:.6g}"
        )

    def read_vertical(self, channel: int) -> Vertical:
        return Vertical(
            *(self.connection.query_float(f":CHAN{channel}:{name}?") for name in ("SCAL", "OFFS"))
        )

    def read_scaling(self, channel: int) -> Scaling:
        self.command(f":WAV:SOUR CHAN{channel}")
        fields = self.connection.query_floats(":WAV:PRE?", 10)
        form, _, points, _, interval_s, _, _, volts_per_code, origin_v, reference = fields
        if form != self.format_code:
            raise self.connection.error(":WAV:PRE?", f"the data format is {form:g}, not {self.format_code}")
        offset_v = origin_v + (self.zero_code - reference) * volts_per_code
        return Scaling(interval_s, round(points), volts_per_code, offset_v)

    def stop(self) -> None:
        self.command(":STOP")
        self.connection.query_int("*OPC?")


class InfiniiumS(Keysight):
    """A 10-bit ADC, so the codes come as 16-bit words."""

    model = "DSO-S 804A"
    siblings = r"[DM]SOS\d\d4A|[DM]SO9\d\d4A"
    code_type = "<i2"
    adc_bits = 10
    rails = (-30720, 30720)  # the screen; the codes above it include marks for holes and clipping
    scale_limits_v = (1e-3, 5.0)
    format_code = 2
    setting_queries: ClassVar = {"input": ":CHAN{n}:INP?"}

    @classmethod
    def timebases(cls, channels: tuple[int, ...], points: int) -> Iterable[Timebase]:
        share = _interleaving(channels)
        length = min(max(points, 16), 50_000_000 * share)
        rates_hz = (*steps((1, 2, 2.5, 5), 1e3, 10e9), 10e9 * share)
        return [Timebase(rate_hz, length) for rate_hz in rates_hz]

    def on_connect(self) -> None:
        super().on_connect()
        self.command(":SYST:HEAD OFF")

    def drain_errors(self, query: str = ":SYST:ERR? STR") -> list[str]:
        return super().drain_errors(query)

    def set_up(self) -> None:
        super().set_up()
        self.command(":ACQ:MODE RTIM", ":ACQ:AVER OFF", ":ACQ:INT OFF")
        self.command(":WAV:FORM WORD", ":WAV:BYT LSBF", ":WAV:STR OFF", ":WAV:VIEW ALL")

    def set_timebase(self, timebase: Timebase) -> None:
        self.command_coerced(f":ACQ:SRAT {timebase.sample_rate_hz:.9g}", f":ACQ:POIN {timebase.points}")

    def read_timebase(self) -> Timebase:
        return Timebase(self.connection.query_float(":ACQ:SRAT?"), self.connection.query_int(":ACQ:POIN?"))

    def acquire(self, duration_s: float) -> None:
        self.stop()
        self.connection.query_int(":ADER?")  # clears the flag of any earlier acquisition
        self.command(":SING")
        self.wait_for_acquisition(":ADER?", lambda: self.connection.query_int(":ADER?") == 1, duration_s)

    def read_codes(self, out: NDArray) -> None:
        self.connection.query_block_into(self.data_query, out)


class InfiniiVision7000(Keysight):
    """The rate cannot be set: it is the highest at which the memory covers the screen."""

    model = "MSO7104B"
    siblings = r"[DM]SO[567]\d\d[24][ABL]"
    scale_limits_v = (2e-3, 5.0)
    format_code = 0
    zero_code = 128
    setting_queries: ClassVar = {"coupling": ":CHAN{n}:COUP?", "termination": ":CHAN{n}:IMP?"}

    @classmethod
    def timebases(cls, channels: tuple[int, ...], points: int) -> Iterable[Timebase]:
        share = _interleaving(channels)
        for range_s in steps((1, 2, 5), 5e-7, 100):
            rate_hz = share * min(2e9, round(4e6 / range_s, 3))
            yield Timebase(rate_hz, round(rate_hz * range_s))

    def set_up(self) -> None:
        super().set_up()
        self.command(":TIM:MODE MAIN", ":ACQ:TYPE NORM", ":ACQ:MODE RTIM")
        self.command(":WAV:FORM BYTE", ":WAV:UNS 1", ":TRIG:MODE EDGE", f":TRIG:SOUR CHAN{self.channels[0]}")

    def set_vertical(self, channel: int, vertical: Vertical) -> None:
        super().set_vertical(channel, vertical)
        if channel == self.channels[0]:  # it has no command to force a trigger, so let the signal give one
            self.command_coerced(f":TRIG:LEV {vertical.centre_v:.6g}")

    def set_timebase(self, timebase: Timebase) -> None:
        self.command(f":TIM:RANG {timebase.duration_s:.6g}")

    def read_timebase(self) -> Timebase:
        rate_hz = self.connection.query_float(
            ":ACQ:SRAT?"
        )  # :ACQ:POIN? tells of the last record, not the next
        return Timebase(rate_hz, round(rate_hz * self.connection.query_float(":TIM:RANG?")))

    def acquire(self, duration_s: float) -> None:
        self.stop()
        self.connection.query_int(":AER?")  # clears the flag
        self.command(":SING")
        self.wait_for_acquisition(":AER?", lambda: self.connection.query_int(":AER?") == 1, duration_s)
        self.wait_for_acquisition(
            ":OPER:COND?", lambda: not self.connection.query_int(":OPER:COND?") & RUNNING_BIT, duration_s
        )
        self.command(f":WAV:SOUR CHAN{self.channels[0]}", ":WAV:POIN:MODE RAW", ":WAV:POIN MAX")

    def read_codes(self, out: NDArray) -> None:
        self.connection.query_block_into(self.data_query, out)
        unsigned = out.view(np.uint8)
        if not unsigned.all():
            raise self.connection.error(self.data_query, "the record has holes, where no sample was taken")
        unsigned ^= self.zero_code
