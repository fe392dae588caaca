"""The commands that the AFG31102, DG2102 and 33600A share: functions, levels and the load setting."""

import math
import re
from functools import partial
from typing import ClassVar

import numpy as np

from instruments.mock.generators.base import AMPLITUDE, FREQUENCY, OFFSET, GeneratorEmulator, Loop, Output
from instruments.mock.scpi import Call, ScpiError, command

_PHASE = np.arange(1024) / 1024
SHAPES = {
    "SINusoid": np.sin(2 * np.pi * _PHASE),
    "SQUare": np.where(_PHASE < 0.5, 1.0, -1.0),
    "RAMP": 2 * _PHASE - 1,
    "DC": 0 * _PHASE,
}
_OPEN_PEAK_V = 10.0
_RADIANS = {"RAD": 1.0, "DEG": math.pi / 180}
_VPP_PER_VRMS = math.sqrt(8)  # of a sine


class FunctionGenerator(GeneratorEmulator):
    """Two channels that clamp what is out of range."""

    reports_clamping: ClassVar[bool] = True
    least_open_vpp: ClassVar[float] = 2e-3
    max_frequency_hz: ClassVar[float]
    phase_unit: ClassVar[str] = "DEG"

    def loop(self, output: Output) -> Loop | None:
        shape = SHAPES[output.function]
        return shape, len(shape) * output.frequency_hz

    def most_open_vpp(self, output: Output) -> float:
        return 2 * _OPEN_PEAK_V

    def clamp(self, value: float, limits: tuple[float, float]) -> float:
        clamped = min(max(value, limits[0]), limits[1])
        if self.reports_clamping and not math.isclose(clamped, value, rel_tol=1e-6):
            self.queue_error(ScpiError(-222))
        return clamped

    def clamped(self, call: Call, limits: tuple[float, float], unit: str = "", index: int = 0) -> float:
        return self.clamp(call.number(index, unit, limits), limits)

    def set_amplitude(self, output: Output, call: Call, index: int = 0) -> None:
        most = min(self.most_open_vpp(output), 2 * (_OPEN_PEAK_V - abs(output.open_offset_v)))
        limits = (self.least_open_vpp * output.shown, most * output.shown)
        suffix = re.search(r"(VPP|VRMS|V)$", call.word(index).upper())
        vpp = call.number(index, suffix[1] if suffix else "", limits)
        unit = suffix[1] if suffix and suffix[1] != "V" else output.unit
        if unit == "VRMS" and not call.match("MINimum", "MAXimum", index=index):
            vpp *= _VPP_PER_VRMS
        output.open_amplitude_vpp = float(f"{self.clamp(vpp, limits):.4g}") / output.shown

    def set_offset(self, output: Output, call: Call, index: int = 0) -> None:
        room = (_OPEN_PEAK_V - output.open_amplitude_vpp / 2) * output.shown
        output.open_offset_v = float(f"{self.clamped(call, (-room, room), 'V', index):.4g}") / output.shown

    def set_load(self, call: Call) -> None:
        high_z = call.match("INFinity")
        self.output(call).load_setting_ohm = (
            math.inf if high_z else round(self.clamped(call, (1, 1e4), "OHM"))
        )

    def load_setting(self, call: Call) -> str:
        return self.number(min(self.output(call).load_setting_ohm, 9.9e37))

    def add_apply(self, switches_on: bool) -> None:
        """Adds `APPLy:<shape> [frequency[,amplitude[,offset]]]`. What is left out stays as it is."""

        def apply(shape: str, call: Call) -> None:
            output = self.output(call)
            output.function, output.on, self.aligned = shape, output.on or switches_on, False
            given = [index for index in range(len(call)) if not call.match("DEFault", index=index)]
            if 0 in given:
                self._set_frequency(call)
            if 1 in given:
                self.set_amplitude(output, call, 1)
            if 2 in given:
                self.set_offset(output, call, 2)

        for shape in SHAPES:
            self.add(f"[SOURce<n>]:APPLy:{shape}", partial(apply, shape), 4)

    def align(self, call: Call) -> None:
        self.output(call)
        self.aligned = True

    @command(AMPLITUDE)
    def _set_amplitude(self, call: Call) -> None:
        self.set_amplitude(self.output(call), call)

    @command(AMPLITUDE + "?")
    def _amplitude(self, call: Call) -> str:
        output = self.output(call)
        vpp = output.open_amplitude_vpp * output.shown
        return self.number(vpp / _VPP_PER_VRMS if output.unit == "VRMS" else vpp)

    @command(OFFSET)
    def _set_offset(self, call: Call) -> None:
        self.set_offset(self.output(call), call)

    @command(OFFSET + "?")
    def _offset(self, call: Call) -> str:
        return self.number(self.output(call).open_offset_v * self.output(call).shown)

    @command("[SOURce<n>]:VOLTage:UNIT")
    def _set_unit(self, call: Call) -> None:
        self.output(call).unit = call.choice("VPP", "VRMS")

    @command("[SOURce<n>]:VOLTage:UNIT?")
    def _unit(self, call: Call) -> str:
        return self.output(call).unit

    @command(FREQUENCY)
    def _set_frequency(self, call: Call) -> None:
        self.output(call).frequency_hz = round(self.clamped(call, (1e-6, self.max_frequency_hz), "HZ"), 6)
        self.aligned = False

    @command(FREQUENCY + "?")
    def _frequency(self, call: Call) -> str:
        return self.number(self.output(call).frequency_hz)

    @command("[SOURce<n>]:FUNCtion[:SHAPe]?")
    def _function(self, call: Call) -> str:
        return self.format_choice(self.output(call).function)

    @command("[SOURce<n>]:PHASe[:ADJust]")
    def _set_phase(self, call: Call) -> None:
        unit = next((unit for unit in _RADIANS if call.word().upper().endswith(unit)), self.phase_unit)
        self.output(call).phase_rad = self.clamp(call.number(0, unit) * _RADIANS[unit], (-math.tau, math.tau))

    @command("[SOURce<n>]:PHASe[:ADJust]?")
    def _phase(self, call: Call) -> str:
        return self.number(self.output(call).phase_rad / _RADIANS[self.phase_unit])

    @command("*OPT?")
    def _installed_options(self, call: Call) -> str:
        return "0"
