"""The small values that a calibration is made of."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from calibration.distortion import apply_curve

Level = Annotated[float, Field(ge=0, le=1e30)]
Positive = Annotated[float, Field(gt=0, le=1e30)]


class Part(BaseModel):
    """Frozen, finite, and with no unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Figure(Part):
    """A value and its standard uncertainty. Either is None where it was not measured."""

    value: float | None = None
    uncertainty: Level | None = None


class OperatingPoint(Part):
    """The Gaussian-like drive that SNR and distortion are stated for. `headroom_db` is peak over rms."""

    amplitude_vpp: Positive
    headroom_db: float = Field(ge=0, le=60)
    band_hz: tuple[Level, Positive]

    @model_validator(mode="after")
    def _band_has_width(self) -> Self:
        if self.band_hz[0] >= self.band_hz[1]:
            raise ValueError("band_hz must be (low, high)")
        return self

    @property
    def rms_v(self) -> float:
        return self.amplitude_vpp / 2 / 10 ** (self.headroom_db / 20)

    @property
    def density_v2_per_hz(self) -> float:
        return self.rms_v**2 / (self.band_hz[1] - self.band_hz[0])


class Curves(Part):
    """Each source's output `[tx][point]` against the drive's swing, with unit slope at zero."""

    input_v: list[float]
    output_v: list[list[float]]

    def apply(self, swing_v: NDArray) -> NDArray:
        """What the sources make of `swing_v [tx, sample]`."""
        pairs = zip(np.array(self.output_v), swing_v, strict=True)
        return np.array([apply_curve(np.array(self.input_v), curve, swing) for curve, swing in pairs])
