"""Emulated Tektronix MDO32."""

from typing import Any

from instruments.mock.scopes.base import knob, nearest
from instruments.mock.scopes.tektronix import MockTektronix
from instruments.mock.scpi import Call, command


class MockMdo32(MockTektronix):
    identity = "TEKTRONIX,MDO32,C000001,CF:91.1CT FV:v1.10.0"
    scale_limits_v = (1e-3, 10.0)
    offset_limits_v = ((0.0, 1.0), (0.1, 10.0), (1.0, 100.0))
    top_rate_hz = 2.5e9

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.add_number("CH<n>:TERmination", 1e6, FIFty=50.0, MEG=1e6)
        self.add("HORizontal[:MAIn]:SAMPLERate", lambda call: None)  # accepted and ignored
        self.add("HORizontal[:MAIn]:SCAle?", lambda call: self.format_number(self.scale_s))
        self.add("ACQuire:MAXSamplerate?", lambda call: self.format_number(self.top_rate_hz))

    def reset(self) -> None:
        super().reset()
        self.length, self.scale_s = 10_000, 4e-6

    def timebase(self) -> tuple[float, int]:
        return min(round(self.length / (10 * self.scale_s), 6), self.top_rate_hz), self.length

    @command("HORizontal:RECOrdlength")
    def _set_length(self, call: Call) -> None:
        self.length = round(nearest((1e3, 1e4, 1e5, 1e6, 5e6, 1e7), call.number()))

    @command("HORizontal[:MAIn]:SCAle")
    def _set_time_scale(self, call: Call) -> None:
        self.scale_s = nearest(knob((1, 2, 4), 1e-9, 1000), call.number())
