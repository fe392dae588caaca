"""An FPGA board together with the person who programs it."""

import tempfile
from pathlib import Path
from typing import Any, Self

import numpy as np

from instruments.files.rom import RomOptions, read_rom
from instruments.generators.fpga import read_sheet
from instruments.mock.link import Drive


class MockFpga:
    """Plays the image parsed from `resource`, with the clock, gain and DAC that its build sheet asks for.

    Like the real board, it cannot be switched off once it is programmed.
    """

    def __init__(self) -> None:
        self._programmed: tuple[dict[str, Any], Drive] = ({}, Drive(np.zeros((1, 2)), 125e6))

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="transceiver-fpga-")
        self.resource = str(Path(self._folder.name) / "waveform.mem")
        return self

    def __exit__(self, *_: object) -> None:
        self._folder.cleanup()

    def drive(self) -> Drive:
        image = Path(self.resource)
        sheet = read_sheet(image)
        if sheet and sheet != self._programmed[0]:
            board = RomOptions(**{key: sheet[key] for key in RomOptions.model_fields})
            volts = read_rom(image, board) * sheet["amplitude_vpp"] / 2
            self._programmed = (sheet, Drive(volts, sheet["sample_rate_hz"]))
        return self._programmed[1]
