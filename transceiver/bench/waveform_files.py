"""Saves a modem's waveform, and reads a user's own for playing."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InputError
from instruments.files import atomic, read_capture, write_capture
from instruments.files.rom import ROM_SUFFIXES, RomOptions, read_rom, write_player, write_rom
from instruments.generators import GeneratorLimits
from instruments.record import Record
from transceiver.bench.fitting import build_modem, generator_limits
from transceiver.modem import Modem
from transceiver.profile import Profile


def write_waveform(path: Path, modem: Modem, rom: RomOptions, overwrite: bool = False) -> None:
    """One period, in the format that the suffix of `path` names."""
    suffix, samples = path.suffix.lower(), modem.waveform.samples
    if suffix in ROM_SUFFIXES:
        write_rom(path, samples, rom, overwrite)
        write_player(path.parent)
    elif suffix in (".npy", ".csv"):
        count = len(samples)
        record = Record(samples, modem.sample_rate_hz, (1.0,) * count, (0.0,) * count, (None,) * count)
        write_capture(path, record, overwrite)
    elif suffix == ".mat":
        from scipy.io import savemat

        with atomic.create(path, overwrite) as file:
            savemat(file, modem.matlab_variables())
    else:
        raise InputError(f"{path}: a waveform is saved as .npy, .mat, .csv, {', '.join(ROM_SUFFIXES)}")


def read_waveform(
    file: str, profile: Profile, sample_rate_hz: float | None, notify: Callable[[str], None]
) -> tuple[NDArray, float]:
    """Samples [channel, sample] of peak at most 1 that the profile's generator can play, and their rate."""
    limits = generator_limits(profile)
    if limits is None:
        raise InputError("generator.model is not set: give the model on its front panel")
    if Path(file).suffix.lower() in ROM_SUFFIXES:
        samples = read_rom(file, profile.generator)
    else:
        records = read_capture([file], sample_rate_hz)
        if len(records) > 1:
            raise InputError(f"{file} holds {len(records)} segments; a waveform is one period")
        samples, sample_rate_hz = records[0].volts(), records[0].sample_rate_hz
    peak = np.abs(samples).max()
    if not np.isfinite(peak):
        raise InputError(f"{file} holds NaN or infinity")
    if peak > 1:
        notify(f"{file} peaks at {peak:.6g}, which is scaled down to full scale")
        samples = samples / peak
    rate_hz = sample_rate_hz or build_modem(profile).sample_rate_hz
    samples = playable(samples, limits)
    limits.check_waveform(len(samples), samples.shape[1], rate_hz)
    return samples, rate_hz


def playable(samples: NDArray, limits: GeneratorLimits) -> NDArray:
    """A period repeated to a playable length, which leaves the signal unchanged; as it is if none fits."""
    points = samples.shape[1]
    step = math.lcm(points, limits.granularity)
    total = step * math.ceil(limits.min_points / step)
    return np.tile(samples, total // points) if total <= limits.max_points else samples
