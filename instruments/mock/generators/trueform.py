"""A Keysight 33622A, of the 33600A series: named waveforms, either byte order, any rate."""

import re

import numpy as np
from numpy.typing import NDArray

from instruments.mock.generators.base import Loop, Output, decode_block
from instruments.mock.generators.function_generator import SHAPES, FunctionGenerator
from instruments.mock.scpi import Call, ScpiError, command

_MOST_POINTS = 1 << 22
_DAC_STEPS = 8191  # either side of zero
_DEFAULT_WAVEFORM = "INT:\\BUILTIN\\EXP_RISE.ARB"
_ARB = "[SOURce<n>]:FUNCtion:ARBitrary"


def _span(table: NDArray) -> float:
    """The share of the DAC's range that a waveform uses."""
    return float(np.ptp(table)) / 2 or 1.0


class TrueformEmulator(FunctionGenerator):
    """An arbitrary waveform's amplitude is that of its own extremes, not of the DAC's full scale."""

    identity = "Agilent Technologies,33622A,EMULATED,A.02.03-3.15-03-64-02"
    no_error = '+0,"No error"'
    max_frequency_hz = 120e6

    def __init__(self, load_ohm: float = 50.0) -> None:
        super().__init__(load_ohm)
        self.add_option("byte_order", "FORMat:BORDer", "NORMal", "SWAPped")
        self.add_apply(switches_on=True)
        self.add("OUTPut<n>:LOAD", self.set_load)
        self.add("OUTPut<n>:LOAD?", self.load_setting)
        self.add(f"{_ARB}:SYNChronize", self.align, 0)
        self.add(f"{_ARB}?", lambda call: f'"{self.output(call).waveform}"')
        self.add(f"{_ARB}:SRATe?", lambda call: self.number(self.output(call).sample_rate_hz))
        self.add(f"{_ARB}:FILTer?", lambda call: self.format_choice(self.output(call).filter))
        self.add(f"{_ARB}:POINts?", lambda call: f"{len(self.output(call).table):+d}")

    def reset(self) -> None:
        self.outputs = [Output(0.2, sample_rate_hz=40e3, filter="STEP") for _ in range(2)]
        self._memories: list[dict[str, NDArray]] = [{}, {}]
        for output in self.outputs:
            self._unload(output)
        self.aligned = True

    def number(self, value: float) -> str:
        return f"{value:+.15E}"

    def loop(self, output: Output) -> Loop | None:
        if output.function in SHAPES:
            return super().loop(output)
        return np.rint(output.table * _DAC_STEPS) / _DAC_STEPS / _span(output.table), output.sample_rate_hz

    def most_open_vpp(self, output: Output) -> float:
        return super().most_open_vpp(output) * (1 if output.function in SHAPES else _span(output.table))

    def _unload(self, output: Output) -> None:
        output.waveform, output.table = _DEFAULT_WAVEFORM, 1 - np.exp(-np.arange(250) / 50)

    def _memory(self, call: Call) -> dict[str, NDArray]:
        return self._memories[call.suffix(len(self.outputs)) - 1]

    def _name(self, call: Call) -> str:
        name = call.word().strip("\"'").upper()
        if not re.fullmatch(r"[A-Z]\w{0,11}", name):
            raise ScpiError(-224)
        return name

    def _stored(self, call: Call) -> NDArray:
        if self._name(call) not in self._memory(call):
            raise ScpiError(785, "Specified arb waveform does not exist")
        return self._memory(call)[self._name(call)]

    def _store(self, call: Call, dtype: str, full_scale: int) -> None:
        name, memory = self._name(call), self._memory(call)
        if name in memory:
            raise ScpiError(786, "Specified arb waveform already exists")
        order = "<" if self.options["byte_order"] == "SWAPped" else ">"
        if len(call) == 2:
            data = call.block(1)
        else:
            dtype, order = "f8", "="
            data = np.array([call.number(index) for index in range(1, len(call))]).tobytes()
        values = decode_block(data, order + dtype, 32, _MOST_POINTS - sum(map(len, memory.values())))
        if not np.all((values >= -full_scale) & (values <= full_scale)):
            raise ScpiError(-222)
        memory[name] = values.astype(float) / full_scale

    @command("[SOURce<n>]:DATA:ARBitrary:DAC", arguments=65537)
    def _store_codes(self, call: Call) -> None:
        self._store(call, "i2", 32767)

    @command("[SOURce<n>]:DATA:ARBitrary", arguments=65537)
    def _store_floats(self, call: Call) -> None:
        self._store(call, "f4", 1)

    @command("[SOURce<n>]:DATA:VOLatile:CLEar", arguments=0)
    def _clear(self, call: Call) -> None:
        self._memory(call).clear()
        self._unload(self.output(call))

    @command("[SOURce<n>]:DATA:ATTRibute:POINts?", arguments=1)
    def _points(self, call: Call) -> str:
        return f"{len(self._stored(call) if len(call) else self.output(call).table):+d}"

    @command(_ARB)
    def _select_waveform(self, call: Call) -> None:
        output = self.output(call)
        output.table, output.waveform, self.aligned = self._stored(call), self._name(call), False

    @command("[SOURce<n>]:FUNCtion")
    def _set_function(self, call: Call) -> None:
        self.output(call).function, self.aligned = call.choice(*SHAPES, "ARBitrary"), False

    @command(f"{_ARB}:SRATe")
    def _set_rate(self, call: Call) -> None:
        output = self.output(call)
        output.sample_rate_hz = self.clamped(call, (1e-6, 250e6 if output.filter == "OFF" else 1e9))
        self.aligned = False

    @command(f"{_ARB}:FILTer")
    def _set_filter(self, call: Call) -> None:
        output = self.output(call)
        output.filter = call.choice("NORMal", "STEP", "OFF")
        if output.filter == "OFF" and output.sample_rate_hz > 250e6:
            output.sample_rate_hz = 250e6
            raise ScpiError(-221)

    @command("[SOURce<n>]:PHASe:SYNChronize", arguments=0)
    def _align_standard_functions(self, call: Call) -> None:
        if self.output(call).function in SHAPES:
            self.align(call)

    @command("[SOURce<n>]:APPLy:ARBitrary", arguments=3)
    def _apply(self, call: Call) -> None:
        output = self.output(call)
        output.function, output.on, self.aligned = "ARBitrary", True, False
        if len(call) > 0:
            self._set_rate(call)
        if len(call) > 1:
            self.set_amplitude(output, call, 1)
        if len(call) > 2:
            self.set_offset(output, call, 2)
