"""Tektronix 3 Series MDO and MSO/DPO70000 oscilloscopes."""

import re
from collections.abc import Iterable
from typing import ClassVar

from numpy.typing import NDArray

from instruments.scopes.base import Scope
from instruments.scopes.timebase import Timebase, steps
from instruments.scopes.vertical import Scaling, Vertical

ERROR_BITS = 0b111100  # command, execution, device and query errors in *ESR?
PREAMBLE = "WFMO:XINCR?;NR_P?;YMULT?;YOFF?;YZERO?"  # by name: the order in WFMO? differs among models


class Tektronix(Scope):
    data_query = "CURV?"
    setting_queries: ClassVar = {"coupling": "CH{n}:COUP?", "termination_ohm": "CH{n}:TER?"}

    @classmethod
    def warnings(cls, resource: str) -> list[str]:
        if not resource.upper().endswith("::SOCKET"):
            return super().warnings(resource)
        return [f"{cls.model}: its socket server must be on, with protocol None (Terminal adds a prompt)"]

    def on_connect(self) -> None:
        super().on_connect()
        self.command("HEAD OFF")

    def drain_errors(self, query: str = "ALLEV?") -> list[str]:
        status = self.connection.query_int("*ESR?")  # which also makes the events readable
        if not status & ERROR_BITS:
            return []
        events = self.connection.query(query)
        return re.findall(r'\d+,"(?:[^"]|"")*"', events) or [events]

    def set_up(self) -> None:
        self.command("ACQ:STATE OFF", "ACQ:STOPA SEQ", "ACQ:MOD SAM", "TRIG:A:MOD AUTO")
        self.command(*(f"SEL:CH{channel} ON" for channel in self.channels))
        self.command(*(f"SEL:CH{channel} OFF" for channel in self.inputs if channel not in self.channels))
        self.command(*(f"CH{channel}:POS 0" for channel in self.channels))
        self.command(f"DAT:SOU CH{self.channels[0]}", "DAT:ENC SRI", "WFMO:BYT_N 1", "DAT:STAR 1")

    def set_vertical(self, channel: int, vertical: Vertical) -> None:
        self.command_coerced(
            f"CH{channel}:SCA {vertical.scale_v:.4g}", f"CH{channel}:OFFS {vertical.centre_v:.6g}"
        )

    def read_vertical(self, channel: int) -> Vertical:
        return Vertical(*self.connection.query_floats(f"CH{channel}:SCA?;OFFS?", 2, ";"))

    def acquire(self, duration_s: float) -> None:
        def finished() -> bool:
            if self.connection.query_int("ACQ:STATE?") == 0:
                return True
            if self.connection.query("TRIG:STATE?").upper().startswith("REA"):
                self.connection.write("TRIG FORC")  # a single sequence waits for a trigger, even in auto mode
            return False

        self.command("ACQ:STATE OFF", "ACQ:STATE ON")
        self.wait_for_acquisition("ACQ:STATE?", finished, duration_s)

    def read_scaling(self, channel: int) -> Scaling:
        self.command(f"DAT:SOU CH{channel}")
        self.command_coerced(f"DAT:STOP {self.read_timebase().points}")
        interval_s, points, volts_per_code, zero_code, zero_v = self.connection.query_floats(PREAMBLE, 5, ";")
        return Scaling(interval_s, round(points), volts_per_code, zero_v - zero_code * volts_per_code)

    def read_codes(self, out: NDArray) -> None:
        self.connection.query_block_into(self.data_query, out)


class Mdo3(Tektronix):
    """The rate cannot be set: it is the record length over ten divisions."""

    model = "MDO32"
    siblings = r"MDO3[24]|MDO3[01]\d[24]|(MDO|MSO|DPO)4[01]\d[24][BC]?"
    scale_limits_v = (1e-3, 10.0)

    @classmethod
    def timebases(cls, channels: tuple[int, ...], points: int) -> Iterable[Timebase]:
        for length in (1_000, 10_000, 100_000, 1_000_000, 5_000_000, 10_000_000):
            for scale_s in steps((1, 2, 4), 1e-9, 10):
                if (rate_hz := round(length / (10 * scale_s), 3)) <= 2.5e9:
                    yield Timebase(rate_hz, length)

    def set_timebase(self, timebase: Timebase) -> None:
        self.command(f"HOR:RECO {timebase.points}", f"HOR:SCA {timebase.duration_s / 10:.6g}")

    def read_timebase(self) -> Timebase:
        rate_hz, points = self.connection.query_floats("HOR:SAMPLER?;RECO?", 2, ";")
        return Timebase(rate_hz, round(points))


class Mso70000(Tektronix):
    model = "MSO73304DX"
    siblings = r"(MSO|DPO|DSA)7\d\d\d4(B|C|D|DX)?"
    scale_limits_v = (6.25e-3, 0.6)

    @classmethod
    def timebases(cls, channels: tuple[int, ...], points: int) -> Iterable[Timebase]:
        halved = [100e9 / 2**times for times in range(0 if len(channels) <= 2 else 1, 6)]
        length = min(max(points, 1_000), 62_500_000)
        return [Timebase(rate_hz, length) for rate_hz in (*steps((1, 2.5, 5), 1e3, 1e9), *halved)]

    def set_up(self) -> None:
        super().set_up()
        self.command("FASTA:STATE OFF", "HOR:FAST:STATE OFF", "ACQ:SAMP RT", "HOR:MODE MAN")

    def set_timebase(self, timebase: Timebase) -> None:
        self.command_coerced(
            f"HOR:MODE:SAMPLER {timebase.sample_rate_hz:.9g}", f"HOR:MODE:RECO {timebase.points}"
        )

    def read_timebase(self) -> Timebase:
        rate_hz, points = self.connection.query_floats("HOR:MODE:SAMPLER?;RECO?", 2, ";")
        return Timebase(rate_hz, round(points))
