"""Emulated Keysight Infiniium DSO-S 804A and Agilent InfiniiVision MSO7104B."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.mock.scopes.base import ScopeEmulator, Trace, knob, nearest
from instruments.mock.scpi import Call, ScpiError, block, command
from instruments.mock.scpi.emulator import Reply

SWITCH = ("OFF", "ON", "0", "1")


class MockKeysight(ScopeEmulator):
    """A number out of range is clamped, with error -222."""

    sign = ""  # before an integer in a reply

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.add("RUN", self.run, 0)
        self.add("STOP", self.stop, 0)
        self.add("SINGle", lambda call: self.arm(self.options["sweep"] == "AUTO"), 0)
        self.add("TIMebase:RANGe?", lambda call: self.format_number(self.range_s))
        self.add("TIMebase:SCALe?", lambda call: self.format_number(self.range_s / 10))
        self.add("ACQuire:SRATe[:ANALog]?", lambda call: self.format_number(self.timebase()[0]))
        self.add("CHANnel<n>:DISPlay?", lambda call: str(int(self.channel(call).on)))
        self.add("CHANnel<n>:SCALe?", lambda call: self.format_number(self.channel(call).scale_v))
        self.add("CHANnel<n>:RANGe?", lambda call: self.format_number(8 * self.channel(call).scale_v))
        self.add("CHANnel<n>:OFFSet?", lambda call: self.format_number(self.channel(call).offset_v))
        self.add("WAVeform:SOURce?", lambda call: f"CHAN{self.transfer_channel}")
        self.add_option("order", "WAVeform:BYTeorder", "MSBFirst", "LSBFirst")
        self.add_option("trigger_mode", "TRIGger:MODE", "EDGE")
        self.add_option("trigger_source", "TRIGger[:EDGE]:SOURce", *(f"CHANnel{n}" for n in self.channels))
        self.add_option("slope", "TRIGger[:EDGE]:SLOPe", "POSitive", "NEGative", "EITHer")
        self.add_number("TIMebase:POSition")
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
            self.add(f"WAVeform:{name}?", lambda call, index=index: self.preamble()[index])  # type: ignore[misc]
        self.add("WAVeform:PREamble?", lambda call: ",".join(self.preamble()))

    def reset(self) -> None:
        super().reset()
        self.range_s = 1e-3

    def preamble(self) -> list[str]:
        raise NotImplementedError

    def format_choice(self, choice: str) -> str:
        return {"ON": "1", "OFF": "0"}.get(choice) or super().format_choice(choice)

    def format_number(self, value: float) -> str:
        return f"{value:{self.sign}.8E}"

    def is_on(self, option: str) -> bool:
        return self.options[option] in ("ON", "1")

    @property
    def pairs_shared(self) -> bool:
        """Whether both channels of a pair are on, and so split its ADCs and memory."""
        pairs = [(number - 1) // 2 for number in self.active]
        return len(set(pairs)) < len(pairs)

    @property
    def width(self) -> int:
        return 1 if self.options["format"] == "BYTE" else 2

    def ordered(self, codes: NDArray) -> NDArray:
        order = "<" if self.options["order"] == "LSBFirst" else ">"
        return np.ascontiguousarray(codes, codes.dtype.newbyteorder(order)).view(np.uint8)

    def as_text(self, trace: Trace, words: NDArray) -> str:
        volts = words * self.volts_per_code(trace, 2) + trace.channel.offset_v
        return ",".join(f"{value:.5E}" for value in volts.tolist())

    @command("DIGitize", arguments=4)
    def _digitize(self, call: Call) -> None:
        named = {self.channel_argument(call, "CHANnel", index) for index in range(len(call))}
        for number, channel in self.channels.items():
            channel.on = number in named if named else channel.on
        self.arm(self.options["sweep"] == "AUTO")
        call.wait(lambda: not self.acquiring())

    @command("AER?")
    def _armed(self, call: Call) -> str:
        armed, self.armed_flag = self.armed_flag, False
        return f"{armed:{self.sign}d}"

    @command("CHANnel<n>:DISPlay")
    def _display(self, call: Call) -> None:
        self.channel(call).on = call.boolean()

    @command("CHANnel<n>:SCALe")
    def _set_scale(self, call: Call, divisions: int = 1) -> None:
        if not self.set_scale(self.channel(call), call.number(unit="V") / divisions):
            raise ScpiError(-222)

    @command("CHANnel<n>:RANGe")
    def _set_range(self, call: Call) -> None:
        self._set_scale(call, 8)

    @command("CHANnel<n>:OFFSet")
    def _set_offset(self, call: Call) -> None:
        if not self.set_offset(self.channel(call), call.number(unit="V")):
            raise ScpiError(-222)

    @command("TIMebase:RANGe")
    def _set_time_range(self, call: Call, divisions: int = 1) -> None:
        range_s = call.number(unit="S") * divisions
        self.range_s = min(max(range_s, 5e-9), 500.0)
        if self.range_s != range_s:
            raise ScpiError(-222)

    @command("TIMebase:SCALe")
    def _set_time_scale(self, call: Call) -> None:
        self._set_time_range(call, 10)

    @command("WAVeform:SOURce")
    def _set_source(self, call: Call) -> None:
        self.transfer_channel = self.channel_argument(call, "CHANnel")


class MockDsoS804a(MockKeysight):
    identity = "KEYSIGHT TECHNOLOGIES,DSOS804A,MY00000001,06.30.00701"
    adc_bits = 10
    words_per_division = 7680
    word_rails = (-32704, 31168)  # 31232 marks a hole
    scale_limits_v = (1e-3, 5.0)
    offset_limits_v = ((0.0, 2.0), (0.01, 5.0), (0.02, 10.0), (0.1, 20.0), (1.0, 40.0))
    reset_scale_v = 1.0
    rates_hz = tuple(rate for rate in knob((1, 2, 2.5, 5), 10, 20e9))

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.add_option("headers", "SYSTem:HEADer", *SWITCH)
        self.add_option("sweep", "TRIGger:SWEep", "AUTO", "TRIGgered", "SINGle")
        self.add_option("mode", "ACQuire:MODE", "RTIMe", "ETIMe", "PDETect", "HRESolution", "SEGMented")
        self.add_option("average", "ACQuire:AVERage", *SWITCH)
        self.add_option("interpolate", "ACQuire:INTerpolate", "ON", "OFF", "0", "1")
        self.add_option("format", "WAVeform:FORMat", "ASCii", "BYTE", "WORD")
        self.add_option("streaming", "WAVeform:STReaming", *SWITCH)
        self.add_option("view", "WAVeform:VIEW", "ALL", "MAIN")
        self.add_channel_choice("CHANnel<n>:INPut", "DC", "DC50", "AC")
        self.add("ACQuire:POINts[:ANALog]?", lambda call: str(self.timebase()[1]))
        self.add("ACQuire:POINts:TESTLIMITS?", lambda call: f"1,<numeric>16:{self._most_points()}")
        self.add("ACQuire:SRATe:TESTLIMITS?", lambda call: f"1,<numeric>1.0E+01:{self._top_rate_hz():.1E}")
        self.add("RSTate?", lambda call: "SING" if self.acquiring() else "RUN" if self.running else "STOP")

    def reset(self) -> None:
        super().reset()
        self.range_s = 1e-6
        self.rate_hz: float | None = None  # None is automatic
        self.length: int | None = None

    def format_reply(self, pattern: str, call: Call, reply: Reply) -> Reply:
        if not self.is_on("headers") or reply is None or pattern.startswith("*"):
            return reply
        header = (
            ":" + re.sub(r"\[.*?\]|[a-z?]", "", pattern.replace("<n>", str((*call.suffixes, 1)[0]))) + " "
        )
        return header + reply if isinstance(reply, str) else [header.encode(), *reply]

    def _top_rate_hz(self) -> float:
        return 10e9 if self.pairs_shared else 20e9

    def _most_points(self) -> int:
        return 50_000_000 if self.pairs_shared else 100_000_000

    def timebase(self) -> tuple[float, int]:
        fitting_hz = max(
            [10, *(rate for rate in self.rates_hz if rate * self.range_s <= (self.length or 1e6))]
        )
        rate_hz = min(self.rate_hz or fitting_hz, self._top_rate_hz())
        return rate_hz, min(max(self.length or round(rate_hz * self.range_s), 16), self._most_points())

    @command("ACQuire:SRATe[:ANALog]")
    def _set_rate(self, call: Call) -> None:
        automatic = call.match("AUTO")
        self.rate_hz = None if automatic else nearest(self.rates_hz, call.number(limits=(10, 20e9)))

    @command("ACQuire:POINts[:ANALog]")
    def _set_length(self, call: Call) -> None:
        self.length = None if call.match("AUTO") else max(call.integer(), 1)
        if self.length and not 16 <= self.length <= self._most_points():
            raise ScpiError(-222)

    @command("ADER?")
    def _done(self, call: Call) -> str:
        self.acquiring()
        done, self.done_flag = self.done_flag or self.running, False
        return f"{done:+d}"

    @command("SYSTem:ERRor?", arguments=1)
    def _error(self, call: Call) -> str:
        with_text = len(call) and call.choice("STRing", "NUMBer") == "STRing"
        error = self.next_error(call)
        return error if with_text else error.split(",")[0]

    def preamble(self) -> list[str]:
        trace = self.trace()
        channel, points, interval_s = trace.channel, len(trace.words), 1 / trace.sample_rate_hz
        span_s, volts_per_code = points * interval_s, self.volts_per_code(trace, self.width)
        fields = (
            *(("ASCii", "BYTE", "WORD").index(self.options["format"]), 1, points, 1),
            *(interval_s, -span_s / 2, 0, volts_per_code, channel.offset_v, 0, 1),
            *(span_s, -span_s / 2, 8.0 * channel.scale_v, channel.offset_v),
            *('"1 JAN 2000"', '"00:00:00:00"', '"{}:{}"'.format(*self.identity.split(",")[1:3])),
            *(0, 100, 2, 1, 8.4e9, 0.0),
        )
        return [self.format_number(field) if isinstance(field, float) else str(field) for field in fields]

    @command("WAVeform:DATA?", arguments=2)
    def _data(self, call: Call) -> Reply:
        trace = self.trace()
        first = call.integer(0) if len(call) else 1
        count = call.integer(1) if len(call) > 1 else len(trace.words)
        if not 1 <= first <= len(trace.words) or count < 1:
            raise ScpiError(-222)
        window = slice(first - 1, first - 1 + count)
        if self.options["format"] == "ASCii":
            return self.as_text(trace, trace.words[window])
        return block(self.ordered(trace.codes(self.width)[window]), 0 if self.is_on("streaming") else None)


class MockMso7104b(MockKeysight):
    identity = "AGILENT TECHNOLOGIES,MSO7104B,MY00000001,06.16.0001"
    sign = "+"
    no_error = '+0,"No error"'
    words_per_division = 8192
    word_rails = (-32512, 32512)  # unsigned, 1 and 255 mark clipping and 0 a hole
    scale_limits_v = (2e-3, 5.0)
    offset_limits_v = ((0.0, 5.0), (0.01, 20.0), (0.201, 75.0))
    reset_scale_v = 5.0
    screen_points = 1000

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.add("SYSTem:ERRor?", self.next_error)
        self.add("OPERegister:CONDition?", lambda call: f"{8 * (self.acquiring() or self.running):+d}")
        self.add("ACQuire:POINts?", lambda call: f"{self.timebase()[1]:+d}")
        self.add_option("sweep", "TRIGger:SWEep", "AUTO", "NORMal")
        self.add_option("time_mode", "TIMebase:MODE", "MAIN", "WINDow", "XY", "ROLL")
        self.add_option("type", "ACQuire:TYPE", "NORMal", "PEAK", "AVERage", "HRESolution")
        self.add_option("mode", "ACQuire:MODE", "RTIMe", "ETIMe", "SEGMented")
        self.add_option("format", "WAVeform:FORMat", "BYTE", "WORD", "ASCii")
        self.add_option("unsigned", "WAVeform:UNSigned", "ON", "OFF", "0", "1")
        self.add_option("points_mode", "WAVeform:POINts:MODE", "NORMal", "MAXimum", "RAW")
        self.add_channel_choice("CHANnel<n>:COUPling", "DC", "AC")
        self.add_channel_choice("CHANnel<n>:IMPedance", "ONEMeg", "FIFTy")
        self.add_number("TRIGger[:EDGE]:LEVel")

    def reset(self) -> None:
        super().reset()
        self.wanted_points = self.screen_points

    def timebase(self) -> tuple[float, int]:
        top_hz, memory = (2e9, 4e6) if self.pairs_shared else (4e9, 8e6)
        if self.running:  # only a single shot fills all the memory
            memory /= 2
        rate_hz = min(top_hz, round(memory / self.range_s, 3))
        return rate_hz, max(round(rate_hz * self.range_s), 1)

    @command("WAVeform:POINts")
    def _set_points(self, call: Call) -> None:
        points = round(call.number(limits=(100, 8_000_000)))
        if points < 100:
            raise ScpiError(-222)
        self.wanted_points = points

    def _decimation(self, trace: Trace) -> int:
        """Fewer points than the record holds means every n-th sample, not a window."""
        plain = (self.options["time_mode"], self.options["type"]) == ("MAIN", "NORMal")
        raw = self.options["points_mode"] != "NORMal" and plain and not self.running
        return -(
            -len(trace.words) // (self.wanted_points if raw else min(self.wanted_points, self.screen_points))
        )

    def preamble(self) -> list[str]:
        trace = self.trace()
        step = self._decimation(trace)
        integers = (
            {"BYTE": 0, "WORD": 1, "ASCii": 4}[self.options["format"]],
            ("NORMal", "PEAK", "AVERage", "HRESolution").index(self.options["type"]),
            len(trace.words[::step]),
            1,
        )
        return [
            *(f"{value:+d}" for value in integers),
            self.format_number(step / trace.sample_rate_hz),
            self.format_number(-len(trace.words) / trace.sample_rate_hz / 2),
            "+0",
            self.format_number(self.volts_per_code(trace, self.width)),
            self.format_number(trace.channel.offset_v),
            f"{self._zero_code():+d}",
        ]

    def _zero_code(self) -> int:
        return 1 << 8 * self.width - 1 if self.is_on("unsigned") else 0

    @command("WAVeform:DATA?")
    def _data(self, call: Call) -> Reply:
        trace = self.trace()
        step = self._decimation(trace)
        if self.options["format"] == "ASCii":
            return block(self.as_text(trace, trace.words[::step]).encode(), 8)
        codes = trace.codes(self.width)[::step].view(f"u{self.width}") ^ self._zero_code()
        return block(self.ordered(codes), 8)
