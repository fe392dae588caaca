"""Emulated Rigol DS70504."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from instruments.mock.scopes.base import Channel, ScopeEmulator, Trace, knob, nearest
from instruments.mock.scpi import Call, ScpiError, block, command
from instruments.mock.scpi.emulator import Reply

DEPTHS = {"1K": 1e3, "10K": 1e4, "100K": 1e5, "1M": 1e6, "10M": 1e7, "100M": 1e8, "200M": 2e8, "500M": 5e8}
SCREEN_POINTS = 1000
MAX_WINDOW_POINTS = 1_000_000


class MockDs70504(ScopeEmulator):
    """A number out of range is refused, with error -222. `*OPC?` does not wait for a trigger.

    For `linger_s` after `:SING`, the status is still the old STOP, and the memory the old record.
    """

    identity = "RIGOL TECHNOLOGIES,DS70504,DS7A000000001,00.01.02"
    words_per_division = 6400
    word_rails = (-32768, 32512)
    scale_limits_v = (1e-3, 10.0)
    offset_limits_v = ((0.0, 1.0), (0.051, 30.0), (0.261, 100.0))
    reset_scale_v = 0.1

    def __init__(self, *arguments: Any) -> None:
        self.linger_s = 0.0
        super().__init__(*arguments)
        self.add("SYSTem:ERRor[:NEXT]?", self.next_error)
        self.add("RUN", self.run, 0)
        self.add("STOP", self.stop, 0)
        self.add("TFORce", self.force_trigger, 0)
        self.add("TIMebase[:MAIN]:SCALe?", lambda call: self.format_number(self.scale_s))
        self.add("ACQuire:SRATe?", lambda call: self.format_number(self.timebase()[0]))
        self.add("ACQuire:MDEPth?", lambda call: f"{self.depth:.4E}" if self.depth else "AUTO")
        self.add("CHANnel<n>:DISPlay?", lambda call: str(int(self.channel(call).on)))
        self.add("CHANnel<n>:VERNier?", lambda call: str(int(call.suffix(self.channel_count) in self.fine)))
        self.add("CHANnel<n>:SCALe?", lambda call: self.format_number(self.channel(call).scale_v))
        self.add("CHANnel<n>:OFFSet?", lambda call: self.format_number(0 - self.channel(call).offset_v))
        self.add("WAVeform:SOURce?", lambda call: f"CHAN{self.transfer_channel}")
        self.add("WAVeform:STARt?", lambda call: str(self.first))
        self.add("WAVeform:STOP?", lambda call: str(self.last))
        self.add("WAVeform:PREamble?", lambda call: ",".join(self._preamble()))
        fields = (
            "POINts",
            "COUNt",
            "XINCrement",
            "XORigin",
            "XREFerence",
            "YINCrement",
            "YORigin",
            "YREFerence",
        )
        for index, name in enumerate(fields, 2):
            self.add(f"WAVeform:{name}?", lambda call, index=index: self._preamble()[index])  # type: ignore[misc]
        self.add_option("sweep", "TRIGger:SWEep", "AUTO", "NORMal", "SINGle")
        self.add_option("trigger_mode", "TRIGger:MODE", "EDGE")
        self.add_option(
            "trigger_source", "TRIGger:EDGE:SOURce", *(f"CHANnel{n}" for n in self.channels), "EXT"
        )
        self.add_option("time_mode", "TIMebase:MODE", "MAIN", "XY", "ROLL")
        self.add_option("type", "ACQuire:TYPE", "NORMal", "PEAK", "AVERages", "HRESolution")
        self.add_option("mode", "WAVeform:MODE", "NORMal", "MAXimum", "RAW")
        self.add_option("format", "WAVeform:FORMat", "BYTE", "WORD", "ASCii")
        self.add_channel_choice("CHANnel<n>:COUPling", "DC", "AC", "GND")
        self.add_channel_choice("CHANnel<n>:IMPedance", "OMEG", "FIFTy")
        self.add_number("TRIGger:EDGE:LEVel")
        self.add_number("TIMebase[:MAIN][:OFFSet]")

    def reset(self) -> None:
        super().reset()
        self.scale_s, self.depth = 1e-6, 1e4  # a depth of 0 is automatic
        self.first, self.last = 1, SCREEN_POINTS
        self.fine: set[int] = set()
        self.lingers_until_s, self.polled = 0.0, True

    def timebase(self) -> tuple[float, int]:
        span_s = 10 * self.scale_s
        rate_hz = min(round((self.depth or 1e6) / span_s, 6), 20e9 if len(self.active) <= 2 else 10e9)
        return rate_hz, round(self.depth or max(rate_hz * span_s, SCREEN_POINTS))

    def settled(self, channel: Channel) -> Channel:
        """The offset is a whole number of codes, as the preamble gives it."""
        code_v = channel.scale_v * 256 / self.words_per_division
        return replace(channel, offset_v=round(channel.offset_v / code_v) * code_v)

    @command("SINGle", arguments=0)
    def _single(self, call: Call) -> None:
        self.options["sweep"] = "SINGle"
        self.arm()
        assert self.pending
        self.lingers_until_s, self.polled = time.monotonic() + self.linger_s, False
        self.pending.due_s += self.linger_s

    @command("TRIGger:STATus?")
    def _status(self, call: Call) -> str:
        if time.monotonic() < self.lingers_until_s:
            return "STOP"
        first, self.polled = not self.polled, True
        if self.awaiting_trigger() or (first and self.pending):
            return "WAIT"
        return "RUN" if self.acquiring() else "AUTO" if self.running else "STOP"

    @command("ACQuire:MDEPth")
    def _set_depth(self, call: Call) -> None:
        depth = 0 if call.match("AUTO") else DEPTHS.get(call.word().upper()) or call.number()
        if depth and depth not in DEPTHS.values():
            raise ScpiError(-224)
        if not self.running:
            raise ScpiError(-221)
        self.depth = depth

    @command("TIMebase[:MAIN]:SCALe")
    def _set_time_scale(self, call: Call) -> None:
        if not 5e-11 <= call.number() <= 1000:
            raise ScpiError(-222)
        self.scale_s = nearest(knob((1, 2, 5), 5e-11, 1000), call.number())

    @command("CHANnel<n>:DISPlay")
    def _display(self, call: Call) -> None:
        self.channel(call).on = call.boolean()

    @command("CHANnel<n>:VERNier")
    def _set_fine(self, call: Call) -> None:
        (self.fine.add if call.boolean() else self.fine.discard)(call.suffix(self.channel_count))

    @command("CHANnel<n>:SCALe")
    def _set_scale(self, call: Call) -> None:
        scale_v = call.number()
        if not self.scale_limits_v[0] <= scale_v <= self.scale_limits_v[1]:
            raise ScpiError(-222)
        if call.suffixes[0] not in self.fine:
            scale_v = nearest(knob((1, 2, 5), *self.scale_limits_v), scale_v)
        self.set_scale(self.channel(call), scale_v)

    @command("CHANnel<n>:OFFSet")
    def _set_offset(self, call: Call) -> None:
        if abs(call.number()) > self.largest_offset_v(self.channel(call)):
            raise ScpiError(-222)
        self.set_offset(self.channel(call), -call.number())  # it is added to the signal

    @command("WAVeform:SOURce")
    def _set_source(self, call: Call) -> None:
        self.transfer_channel = self.channel_argument(call, "CHANnel")

    def _point(self, call: Call) -> int:
        if not 1 <= call.integer() <= (self.timebase()[1] if self._raw() else SCREEN_POINTS):
            raise ScpiError(-222)
        return call.integer()

    @command("WAVeform:STARt")
    def _set_first(self, call: Call) -> None:
        self.first = self._point(call)

    @command("WAVeform:STOP")
    def _set_last(self, call: Call) -> None:
        self.last = self._point(call)

    def _raw(self) -> bool:
        return self.options["mode"] == "RAW" or (self.options["mode"] == "MAXimum" and not self.running)

    def _step(self, trace: Trace) -> int:
        return 1 if self._raw() else max(len(trace.words) // SCREEN_POINTS, 1)

    def _preamble(self) -> list[str]:
        trace = self.trace()
        step, width = self._step(trace), 1 if self.options["format"] == "BYTE" else 2
        volts_per_code = self.volts_per_code(trace, width)
        return [
            str(("BYTE", "WORD", "ASCii").index(self.options["format"])),
            str(("NORMal", "MAXimum", "RAW").index(self.options["mode"])),
            str(len(trace.words[::step])),
            "1",
            self.format_number(step / trace.sample_rate_hz),
            self.format_number(-len(trace.words) / trace.sample_rate_hz / 2),
            self.format_number(0),
            self.format_number(volts_per_code),
            str(round(-trace.channel.offset_v / volts_per_code)),  # in codes, unlike Keysight's
            str(1 << 8 * width - 1),
        ]

    @command("WAVeform:DATA?")
    def _data(self, call: Call) -> Reply:
        if self._raw() and (self.running or (self.acquiring() and time.monotonic() >= self.lingers_until_s)):
            raise ScpiError(-221)
        if not 0 <= self.last - self.first < MAX_WINDOW_POINTS:
            raise ScpiError(-222)
        trace = self.trace()
        width = 1 if self.options["format"] == "BYTE" else 2
        codes = trace.codes(width)[:: self._step(trace)][self.first - 1 : self.last]
        if self.options["format"] == "ASCii":
            volts = codes * self.volts_per_code(trace, width) + trace.channel.offset_v
            return block(",".join(map(self.format_number, volts.tolist())).encode(), 9)
        unsigned = codes.view(f"u{width}") ^ (1 << 8 * width - 1)
        return block(unsigned.astype(f"<u{width}", copy=False).view(np.uint8), 9)
