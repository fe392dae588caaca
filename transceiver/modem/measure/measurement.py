"""What a record, or many, measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SUMMED = ("bit_errors", "bits", "frames", "frames_lost", "error_energy", "signal_energy")
_AVERAGED = ("sfo_ppm", "pilot_sfo_ppm", "gmi", "clipped_fraction", "cell_snr")
_FEWEST_FOR_SCATTER = 8


def ber_interval(bit_errors: int, bits: int, clustering: float = 1.0) -> tuple[float, float]:
    """The 95 % Clopper-Pearson interval, widened for errors whose variance is `clustering` times binomial."""
    from scipy.special import betaincinv

    errors, trials = bit_errors / clustering, bits / clustering
    low = betaincinv(errors, trials - errors + 1, 0.025) if bit_errors else 0.0
    high = betaincinv(errors + 1, trials - errors, 0.975) if bit_errors < bits else 1.0
    return float(low), float(high)


def dispersion(count: int, total: float, squares: float) -> float:
    """Variance over mean of `count` error counts: 1 for independent errors, or too few counts."""
    if count < _FEWEST_FOR_SCATTER or total == 0:
        return 1.0
    return max(1.0, (squares - total**2 / count) / (count - 1) / (total / count))


@dataclass(frozen=True, eq=False)
class Measurement:
    """Counts and means over the decoded frames. Lost frames are in `frames_lost` and nowhere else.

    `cell_snr` `[channel, carrier]` is a unit-energy cell's Es/N0 after equalising, distortion included
    (under SVD a row is an eigenchannel). `gmi` is in bits per cell. `response` `[carrier, rx, tx]` and
    `noise` `[rx, carrier]` are in the samples' units. They, `constellation` `[stream, point]` and
    `spectrum_db` `[channel, point]`, from 0 to `spectrum_span_hz`, show the latest frames. The
    constellation has the precoder undone.
    """

    bit_errors: int
    bits: int
    frames: int
    frames_lost: int
    clustering: float
    error_energy: float
    signal_energy: float
    sfo_ppm: float
    pilot_sfo_ppm: float | None
    gmi: float | None
    clipped_fraction: float
    cell_snr: NDArray[np.float64]
    response: NDArray[np.complex128]
    noise: NDArray[np.float64]
    constellation: NDArray[np.complex128]
    spectrum_db: NDArray[np.float64]
    spectrum_span_hz: float

    @property
    def ber(self) -> float:
        return self.bit_errors / self.bits

    @property
    def ber_interval(self) -> tuple[float, float]:
        return ber_interval(self.bit_errors, self.bits, self.clustering)

    @property
    def evm_db(self) -> float:
        """Error over signal energy of the equalised data cells, against those sent."""
        return 10 * math.log10(max(self.error_energy / self.signal_energy, 1e-15))

    @property
    def snr_db(self) -> list[float]:
        """For each channel, `cell_snr` averaged over the carriers."""
        return (10 * np.log10(self.cell_snr.mean(axis=1))).tolist()

    @property
    def cell_snr_db(self) -> NDArray[np.float64]:
        return 10 * np.log10(self.cell_snr)

    def to_dict(self) -> dict[str, Any]:
        """Every field as plain JSON values; a complex array is `{"real": ..., "imag": ...}`."""
        return {field.name: _plain(getattr(self, field.name)) for field in fields(self)}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Measurement":
        return cls(**{field.name: _restored(values[field.name]) for field in fields(cls)})

    @classmethod
    def combine(cls, parts: Sequence["Measurement"]) -> "Measurement":
        """One measurement from several of one scheme. Scatter between them widens the interval."""
        changes: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in _SUMMED}
        for name in _AVERAGED:
            known = [part for part in parts if getattr(part, name) is not None]
            frames = sum(part.frames for part in known)
            changes[name] = (
                sum(getattr(part, name) * (part.frames / frames) for part in known) if known else None
            )
        errors, bits = changes["bit_errors"], changes["bits"]
        clustering = 1.0
        if errors:
            clustering = sum(part.clustering * part.bit_errors for part in parts) / errors
            if len(parts) >= _FEWEST_FOR_SCATTER:
                scatter = sum((part.bit_errors - part.bits * errors / bits) ** 2 for part in parts)
                clustering = max(clustering, scatter * len(parts) / (len(parts) - 1) / errors)
        return replace(parts[-1], **changes, clustering=clustering)


def _plain(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    return (
        {"real": value.real.tolist(), "imag": value.imag.tolist()}
        if np.iscomplexobj(value)
        else value.tolist()
    )


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return np.array(value["real"]) + 1j * np.array(value["imag"])
    return np.array(value) if isinstance(value, list) else value
