"""A Tektronix AWG7101: one channel, a waveform list and a variable clock."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from instruments.mock.generators.base import (
    AMPLITUDE,
    FREQUENCY,
    OFFSET,
    GeneratorEmulator,
    Loop,
    Output,
    decode_block,
)
from instruments.mock.scpi import Call, ScpiError, command

_MOST_POINTS = 32_400_000
_TYPES: dict[str, np.dtype] = {
    "INTeger": np.dtype("<u2"),
    "REAL": np.dtype([("value", "<f4"), ("markers", "u1")]),
}


def _within(call: Call, limits: tuple[float, float], unit: str) -> float:
    """A value out of range is refused, and the setting stays as it was."""
    value = call.number(0, unit, limits)
    if not limits[0] <= value <= limits[1]:
        raise ScpiError(-222)
    return value


class Awg7101Emulator(GeneratorEmulator):
    """`installed` holds its options; "02" and "06" take away the amplifier and the offset."""

    identity = "TEKTRONIX,AWG7101,EMULATED,SCPI:99.0 FW:3.1.141.647"

    def __init__(self, load_ohm: float = 50.0, installed: Collection[str] = ()) -> None:
        self._wideband = bool({"02", "06"} & set(installed))
        super().__init__(load_ohm)
        self.add_option("run_mode", "AWGControl:RMODe", "CONTinuous", "TRIGgered", "GATed", "SEQuence")
        self.add("*OPT?", lambda call: ",".join(installed) or "0")
        self.add("WLISt:SIZE?", lambda call: str(len(self.waveforms)))
        self.add("WLISt:WAVeform:LENGth?", lambda call: str(len(self._waveform(call))), 1)
        self.add("[SOURce<n>]:WAVeform?", lambda call: f'"{self.output(call).waveform}"')
        self.add(FREQUENCY + "?", lambda call: self.number(self.output(call).sample_rate_hz))
        self.add(AMPLITUDE + "?", lambda call: self.number(self.output(call).open_amplitude_vpp / 2))
        self.add("[SOURce<n>]:DAC:RESolution?", lambda call: str(self.bits))
        if not self._wideband:
            self.add(OFFSET, self._set_offset)
            self.add(OFFSET + "?", lambda call: self.number(self.output(call).open_offset_v / 2))
            self.add("AWGControl:DOUTput<n>[:STATe]", self._set_direct)
            self.add("AWGControl:DOUTput<n>[:STATe]?", lambda call: self.boolean(self.direct))

    def reset(self) -> None:
        self.outputs = [Output(2.0, sample_rate_hz=10e9)]
        self.waveforms: dict[str, NDArray] = {}
        self.bits = 8
        self.running = self.direct = False

    def loop(self, output: Output) -> Loop | None:
        if not (self.running and output.waveform and self.options["run_mode"] == "CONTinuous"):
            return None
        data, top = self.waveforms[output.waveform], (1 << self.bits) - 1
        if data.dtype == _TYPES["REAL"]:
            codes = np.rint((np.clip(np.nan_to_num(data["value"]), -1, 1) + 1) * top / 2)
        else:
            codes = (data & 0x3FFF) >> (14 - self.bits)
        return codes / (top / 2) - 1, output.sample_rate_hz

    def levels(self, output: Output) -> tuple[float, float]:
        return output.open_amplitude_vpp, 0.0 if self.direct else output.open_offset_v

    def _waveform(self, call: Call) -> NDArray:
        if call.text() not in self.waveforms:
            raise ScpiError(-224, "Illegal parameter value; no such waveform")
        return self.waveforms[call.text()]

    @command("WLISt:WAVeform:NEW", arguments=3)
    def _new(self, call: Call) -> None:
        name, points, kind = call.text(), call.integer(1), call.choice(*_TYPES, index=2)
        if name in self.waveforms:
            raise ScpiError(-221, "Settings conflict; the waveform exists")
        if not 2 <= points <= _MOST_POINTS:
            raise ScpiError(-222)
        self.waveforms[name] = np.zeros(points, _TYPES[kind])

    @command("WLISt:WAVeform:DELete")
    def _delete(self, call: Call) -> None:
        if call.match("ALL"):
            self.waveforms.clear()
        else:
            self._waveform(call)
            del self.waveforms[call.text()]
        for output in self.outputs:
            if output.waveform and output.waveform not in self.waveforms:
                output.waveform, output.on, self.running = "", False, False

    @command("WLISt:WAVeform:DATA", arguments=4)
    def _write(self, call: Call) -> None:
        waveform = self._waveform(call)
        start = call.integer(1) if len(call) > 2 else 0
        if not 0 <= start < len(waveform):
            raise ScpiError(-222)
        data = decode_block(call.block(-1), waveform.dtype, 1, len(waveform) - start)
        if len(call) == 4 and call.integer(2) != len(data):
            raise ScpiError(-161)
        waveform[start : start + len(data)] = data

    @command("[SOURce<n>]:WAVeform")
    def _assign(self, call: Call) -> None:
        points = len(self._waveform(call))
        if np.lcm(points, 64) > _MOST_POINTS:  # other lengths are replicated up to a multiple of 64
            raise ScpiError(-223)
        self.output(call).waveform = call.text()

    def _switch(self, call: Call) -> None:
        if call.boolean() and not self.output(call).waveform:
            raise ScpiError(-221, "Settings conflict; the channel has no waveform")
        super()._switch(call)

    @command(FREQUENCY)
    def _set_rate(self, call: Call) -> None:
        self.output(call).sample_rate_hz = float(f"{_within(call, (10e6, 10e9), 'HZ'):.8g}")

    @command(AMPLITUDE)
    def _set_amplitude(self, call: Call) -> None:
        limits = (0.5 if self._wideband else 0.05, 1.0 if self._wideband or self.direct else 2.0)
        self.output(call).open_amplitude_vpp = 2 * round(_within(call, limits, "V"), 3)

    def _set_offset(self, call: Call) -> None:
        if self.direct:
            raise ScpiError(-221)
        self.output(call).open_offset_v = 2 * round(_within(call, (-0.5, 0.5), "V"), 3)

    def _set_direct(self, call: Call) -> None:
        output, self.direct = self.output(call), call.boolean()
        if self.direct:
            output.open_amplitude_vpp = min(output.open_amplitude_vpp, 2.0)

    @command("[SOURce<n>]:DAC:RESolution")
    def _set_bits(self, call: Call) -> None:
        self.output(call)
        self.bits = int(call.choice("8", "10"))

    @command("AWGControl:RUN[:IMMediate]", arguments=0)
    def _start(self, call: Call) -> None:
        if not any(output.waveform for output in self.outputs):
            raise ScpiError(-221, "Settings conflict; no waveform is loaded")
        self.running = True

    @command("AWGControl:STOP[:IMMediate]", arguments=0)
    def _stop(self, call: Call) -> None:
        self.running = False

    @command("AWGControl:RSTate?")
    def _run_state(self, call: Call) -> str:
        return str(self.running * (2 if self.options["run_mode"] == "CONTinuous" else 1))
