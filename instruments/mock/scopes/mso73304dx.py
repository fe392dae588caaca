"""Emulated Tektronix MSO73304DX."""

from typing import Any

from instruments.mock.scopes.base import knob, nearest
from instruments.mock.scopes.tektronix import MockTektronix
from instruments.mock.scpi import Call, command


class MockMso73304dx(MockTektronix):
    identity = "TEKTRONIX,MSO73304DX,B000001,CF:91.1CT FV:10.14.1"
    scale_limits_v = (6.25e-3, 0.6)
    offset_limits_v = ((0.0, 3.4),)
    rates_hz = (*knob((1, 2.5, 5), 1, 1e9), 3.125e9, 6.25e9, 12.5e9, 25e9, 50e9, 100e9)
    longest = 62_500_000

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.add_number("CH<n>:TERmination", 50.0)
        self.add_option("horizontal", "HORizontal:MODE", "AUTO", "CONStant", "MANual")
        self.add_option("sampling", "ACQuire:SAMPlingmode", "IT", "RT", "ET")
        self.add_option("fast", "FASTAcq:STATE", "OFF", "ON", "0", "1")
        self.add_option("frames", "HORizontal:FASTframe:STATE", "OFF", "ON", "0", "1")
        self.add("HORizontal:MODE:SAMPLERate?", self._sample_rate)
        self.add("HORizontal:MODE:RECOrdlength?", self._record_length)

    def reset(self) -> None:
        super().reset()
        self.rate_hz, self.length, self.scale_s = 50e9, 5_000, 1e-8

    def timebase(self) -> tuple[float, int]:
        rate_hz = min(self.rate_hz, 100e9 if len(self.active) <= 2 else 50e9)
        if self.options["horizontal"] == "MANual":
            return rate_hz, self.length
        return rate_hz, min(max(round(10 * self.scale_s * rate_hz), 1_000), self.longest)

    @command("HORizontal:MODE:SAMPLERate", "HORizontal[:MAIn]:SAMPLERate")
    def _set_rate(self, call: Call) -> None:
        self.rate_hz = nearest(self.rates_hz, call.number())

    @command("HORizontal[:MODE]:RECOrdlength")
    def _set_length(self, call: Call) -> None:
        if self.options["horizontal"] == "MANual":  # read-only otherwise
            self.length = min(max(call.integer(), 1_000), self.longest)

    @command("HORizontal[:MODE|MAIn]:SCAle")
    def _set_time_scale(self, call: Call) -> None:
        if self.options["horizontal"] != "MANual":  # read-only otherwise
            self.scale_s = nearest(knob((1, 2, 5), 1e-11, 1000), call.number())

    @command("HORizontal[:MODE|MAIn]:SCAle?")
    def _time_scale(self, call: Call) -> str:
        rate_hz, points = self.timebase()
        return self.format_number(points / rate_hz / 10)
