"""Rigol DS70000 oscilloscopes."""

import re
from collections.abc import Iterable
from itertools import count
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.scopes.base import Scope
from instruments.scopes.timebase import Timebase, steps
from instruments.scopes.vertical import Scaling, Vertical

DEPTHS = {
    10**3: "1k",
    10**4: "10k",
    10**5: "100k",
    10**6: "1M",
    10**7: "10M",
    10**8: "100M",
    5 * 10**8: "500M",
}
WINDOW_POINTS = 250_000  # no limit is documented; this is the least that other drivers use
LINGERING_POLLS = 100  # about 0.4 s, after which a STOP is taken to be the new one
ZERO_CODE = 128
BYTE_FORMAT, RAW_MODE = 0, 2  # in the preamble


class Ds70000(Scope):
    """The rate cannot be set: it is the memory depth over ten divisions."""

    model = "DS70504"
    siblings = r"DS70\d04"
    rails = (-128, 127)
    scale_limits_v = (1e-3, 10.0)
    data_query = ":WAV:DATA?"
    setting_queries: ClassVar = {"coupling": ":CHAN{n}:COUP?", "termination": ":CHAN{n}:IMP?"}

    @classmethod
    def timebases(cls, channels: tuple[int, ...], points: int) -> Iterable[Timebase]:
        for depth in DEPTHS:
            for scale_s in steps((1, 2, 5), 1e-9, 10):
                if (rate_hz := round(depth / (10 * scale_s), 3)) <= (20e9 if len(channels) <= 2 else 10e9):
                    yield Timebase(rate_hz, depth)

    def set_up(self) -> None:
        self.command(*(f":CHAN{channel}:DISP ON" for channel in self.channels))
        self.command(*(f":CHAN{channel}:DISP OFF" for channel in self.inputs if channel not in self.channels))
        self.command(*(f":CHAN{channel}:VERN ON" for channel in self.channels))
        self.command(":TIM:MODE MAIN", ":ACQ:TYPE NORM")

    def set_timebase(self, timebase: Timebase) -> None:
        self.command(":TRIG:SWE AUTO", ":RUN")  # the depth changes only while it runs
        self.command(f":ACQ:MDEP {DEPTHS[timebase.points]}", f":TIM:SCAL {timebase.duration_s / 10:.6g}")
        self.connection.query_int("*OPC?")

    def read_timebase(self) -> Timebase:
        rate_hz = self.connection.query_float(":ACQ:SRAT?")
        reply = self.connection.query(":ACQ:MDEP?")
        if reply.upper() == "AUTO":
            return Timebase(rate_hz, round(rate_hz * 10 * self.connection.query_float(":TIM:SCAL?")))
        depth = re.fullmatch(r"(\d+\.?\d*(?:E\+?\d\d?)?)([KMG]?)", reply.upper())
        if not depth:
            raise self.connection.error(":ACQ:MDEP?", f"expected a depth, got {reply[:120]!r}")
        return Timebase(rate_hz, round(float(depth[1]) * 1000 ** ("", "K", "M", "G").index(depth[2])))

    def set_vertical(self, channel: int, vertical: Vertical) -> None:
        self.command_coerced(  # Rigol's offset is added to the signal
            f":CHAN{channel}:SCAL {vertical.scale_v:.4g}", f":CHAN{channel}:OFFS {0 - vertical.centre_v:.6g}"
        )

    def read_vertical(self, channel: int) -> Vertical:
        scale_v = self.connection.query_float(f":CHAN{channel}:SCAL?")
        return Vertical(scale_v, 0 - self.connection.query_float(f":CHAN{channel}:OFFS?"))

    def acquire(self, duration_s: float) -> None:
        polls, started = count(), False

        def finished() -> bool:
            nonlocal started
            status = self.connection.query(":TRIG:STAT?").upper()
            if status == "WAIT":
                self.connection.write(":TFOR")
            started |= status != "STOP" or next(polls) >= LINGERING_POLLS  # the old STOP can linger
            return started and status == "STOP"

        self.command(":STOP", ":SING")
        self.wait_for_acquisition(":TRIG:STAT?", finished, duration_s + 0.25)

    def read_scaling(self, channel: int) -> Scaling:
        self.command(f":WAV:SOUR CHAN{channel}", ":WAV:MODE RAW", ":WAV:FORM BYTE", ":WAV:STAR 1")
        fields = self.connection.query_floats(":WAV:PRE?", 10)
        form, mode, _, _, interval_s, _, _, volts_per_code, origin, reference = fields
        if (form, mode) != (BYTE_FORMAT, RAW_MODE):
            raise self.connection.error(
                ":WAV:PRE?", f"format {form:g} and mode {mode:g} are not BYTE and RAW"
            )
        points = self.read_timebase().points  # the preamble may count only the last window
        return Scaling(interval_s, points, volts_per_code, (ZERO_CODE - origin - reference) * volts_per_code)

    def read_codes(self, out: NDArray) -> None:
        for start in range(0, len(out), WINDOW_POINTS):
            window = out[start : start + WINDOW_POINTS]
            self.command(f":WAV:STOP {start + len(window)}", f":WAV:STAR {start + 1}")
            self.connection.query_block_into(self.data_query, window)
        unsigned = out.view(np.uint8)
        unsigned ^= ZERO_CODE
