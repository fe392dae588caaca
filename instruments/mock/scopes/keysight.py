"""What the emulated Keysight and Agilent scopes share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.mock.scopes.base import ScopeEmulator, Trace
from instruments.mock.scpi import Call, ScpiError, command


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
        return np.ascontiguousarray(codes, order + codes.dtype.str[1:]).view(np.uint8)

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
