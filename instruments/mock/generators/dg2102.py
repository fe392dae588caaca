"""A Rigol DG2102: packets of codes, a sequence mode with a true rate, and silent clamping."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from instruments.mock.generators.base import Loop, Output, dds, decode_block
from instruments.mock.generators.function_generator import SHAPES, FunctionGenerator
from instruments.mock.scpi import Call, ScpiError, command

_RATES_HZ = (2e3, 60e6)
_MOST_POINTS = 1 << 24
_OPEN_VPP_UP_TO_HZ = ((20.0, 10e6), (10.0, 30e6), (5.0, 60e6), (2.0, math.inf))


class Dg2102Emulator(FunctionGenerator):
    """`coding` is how its firmware reads codes: as drivers find it, or as the programming guide has it."""

    identity = "Rigol Technologies,DG2102,EMULATED,00.02.01"
    max_frequency_hz = 100e6
    reports_clamping = False
    least_open_vpp = 4e-3

    def __init__(self, load_ohm: float = 50.0, coding: Literal["signed", "unsigned"] = "signed") -> None:
        self._coding = coding
        super().__init__(load_ohm)
        self.add("OUTPut<n>:LOAD|IMPedance", self.set_load)
        self.add("OUTPut<n>:LOAD|IMPedance?", self.load_setting)
        self.add("[SOURce<n>]:PHASe:SYNChronize|INITiate", self.align, 0)
        self.add_apply(switches_on=False)
        sequence = "[SOURce<n>]:FUNCtion:SEQuence"
        self.add(f"{sequence}:SRATe?", lambda call: self.number(self.output(call).sample_rate_hz))
        self.add(f"{sequence}:FILTer?", lambda call: self.output(call).filter.upper())

    def reset(self) -> None:
        self.outputs = [Output(5.0, load_setting_ohm=math.inf, filter="SMOOth") for _ in range(2)]
        self._packets: dict[int, list[NDArray]] = {}  # by channel: the transfer under way
        self._uploaded: dict[int, NDArray] = {}  # by channel: complete, but not yet selected
        self.aligned = True

    def fault(self, kind: str, pattern: str | None = None, by_default: bool = True) -> Any:
        """A packet shorter than its header says is invalid, and not a smaller packet."""
        fault = super().fault(kind, pattern, by_default)
        if fault and kind == "short_block":
            raise ScpiError(-161)
        return fault

    def number(self, value: float) -> str:
        return f"{value:.6E}"

    def boolean(self, value: bool) -> str:
        return "ON" if value else "OFF"

    def format_choice(self, choice: str) -> str:
        return "SEQUENCE" if choice == "SEQuence" else super().format_choice(choice)

    def loop(self, output: Output) -> Loop | None:
        if output.function == "SEQuence":
            return output.table, output.sample_rate_hz
        if output.function == "USER":
            return dds(output.table, min(output.frequency_hz, 20e6), 250e6)
        return super().loop(output)

    def most_open_vpp(self, output: Output) -> float:
        top_hz = output.sample_rate_hz / 2 if output.function == "SEQuence" else output.frequency_hz
        return next(vpp for vpp, up_to_hz in _OPEN_VPP_UP_TO_HZ if top_hz <= up_to_hz)

    def _select(self, call: Call, function: str) -> None:
        output = self.output(call)
        output.function, self.aligned = function, False
        output.table = self._uploaded.pop(call.suffixes[0], output.table)

    @command("[SOURce<n>][:TRACe]:DATA:DAC16", arguments=3)
    def _receive_packet(self, call: Call) -> None:
        channel = call.suffix(len(self.outputs))
        call.choice("VOLATILE")
        last = call.choice("CON", "END", index=1) == "END"
        packets = self._packets.pop(channel, [])  # an error abandons the transfer
        packets.append(decode_block(call.block(2), "<i2", 8, 16384))
        if sum(map(len, packets)) > _MOST_POINTS:
            raise ScpiError(-223)
        if not last:
            self._packets[channel] = packets
            return
        codes = np.concatenate(packets)
        signed = self._coding == "signed"
        self._uploaded[channel] = codes / 32767 if signed else (codes & 0x3FFF) / 8191.5 - 1
        if len(packets) == 1:  # after several, the real one plays on until it is told to change
            self._select(call, "SEQuence")

    @command("[SOURce<n>]:APPLy:SEQuence", arguments=4)
    def _apply_sequence(self, call: Call) -> None:
        given = [
            None if word == "DEF" else word for word in (call.word(n).upper()[:3] for n in range(len(call)))
        ]
        rate, amplitude, offset = (*given, None, None, None)[:3]
        output = self.output(call)
        output.sample_rate_hz = self.clamped(call, _RATES_HZ) if rate else 1e4
        self._select(call, "SEQuence")
        output.open_offset_v, output.open_amplitude_vpp = (
            0.0,
            min(5 / output.shown, self.most_open_vpp(output)),
        )
        if amplitude:
            self.set_amplitude(output, call, 1)
        if offset:
            self.set_offset(output, call, 2)

    @command("[SOURce<n>]:FUNCtion[:SHAPe]")
    def _set_function(self, call: Call) -> None:
        self._select(call, call.choice(*SHAPES, "USER", "SEQuence"))

    @command("[SOURce<n>]:FUNCtion:SEQuence:SRATe")
    def _set_rate(self, call: Call) -> None:
        self.output(call).sample_rate_hz = self.clamped(call, _RATES_HZ)
        self.aligned = False

    @command("[SOURce<n>]:FUNCtion:SEQuence:FILTer")
    def _set_filter(self, call: Call) -> None:
        self.output(call).filter = call.choice("SMOOth", "STEP", "INSErt")
