"""ROM images for an FPGA that loops a waveform into a DAC: .coe, .mem, .mif and .hex.

An image holds exactly one period and no padding, so a counter that wraps at its length leaves no seam.
"""

from importlib.resources import files
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

from instruments.errors import InputError
from instruments.files import atomic
from instruments.files.rom_syntax import MAX_WORDS, SYNTAXES, Syntax
from instruments.files.text import read_text

__all__ = ["ROM_SUFFIXES", "RomOptions", "read_rom", "write_player", "write_rom"]

ROM_SUFFIXES = tuple(SYNTAXES)
MAX_IMAGE_BYTES = 32 * MAX_WORDS
_PLAYER = "rom_player.v"


class RomOptions(BaseModel):
    """How samples become the words of a ROM. The defaults suit an AN108 board."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    rom_width_bits: int = Field(default=8, ge=2, le=16, description="Bits in a ROM word: the DAC's width.")
    rom_coding: Literal["offset-binary", "twos-complement"] = Field(
        default="offset-binary", description="How the DAC reads a ROM word."
    )
    rom_invert: bool = Field(
        default=False, description="Negate the ROM's samples, for a DAC board whose output stage inverts."
    )
    rom_max_words: int = Field(
        default=65536, ge=2, le=MAX_WORDS, description="The deepest ROM that fits the FPGA, in words."
    )


_DEFAULTS = RomOptions()


def checked_samples(samples: ArrayLike, name: str) -> NDArray[np.float64]:
    """`samples` as [channel, sample], refusing what no DAC can play. Messages start with `name`."""
    try:
        given = np.atleast_2d(np.asarray(samples))
    except ValueError:
        raise InputError(f"{name}: the waveform's channels differ in length") from None
    if given.dtype.kind not in "fiu" or given.ndim != 2 or not given.size:
        raise InputError(f"{name}: a waveform is real [channel, sample], not {given.dtype} {given.shape}")
    period = given.astype(np.float64)
    peak = np.abs(period).max()
    if not np.isfinite(peak):
        raise InputError(f"{name}: the waveform holds NaN or infinity")
    if peak > 1 + 1e-6:
        raise InputError(f"{name}: the waveform peaks at {peak:.6g}; scale it to 1 or less")
    return np.clip(period, -1, 1, out=period)


def rom_text(path: str | Path, samples: ArrayLike, options: RomOptions = _DEFAULTS) -> str:
    """The image of `samples` [1, sample] in the format that the suffix of `path` names."""
    syntax = syntax_of(path)
    period = checked_samples(samples, str(path))
    if len(period) != 1:
        raise InputError(f"{path}: a ROM image holds one channel, but the waveform has {len(period)}")
    if period.size > options.rom_max_words:
        raise InputError(
            f"{path}: the waveform has {period.size} samples, but rom_max_words is {options.rom_max_words}"
        )
    half, zero, full_scale = _scaling(options)
    words = (np.rint(period[0] * full_scale).astype(np.int64) + zero) % (2 * half)
    return "\n".join(syntax.format(words.tolist(), options.rom_width_bits)) + "\n"


def write_rom(
    path: str | Path, samples: ArrayLike, options: RomOptions = _DEFAULTS, overwrite: bool = False
) -> None:
    """Write one period, `samples` [1, sample] with a peak of at most 1."""
    atomic.write_text(path, rom_text(path, samples, options), overwrite)


def read_rom(path: str | Path, options: RomOptions = _DEFAULTS) -> NDArray[np.float64]:
    """The samples [1, sample] that the board described by `options` plays from an image."""
    syntax = syntax_of(path)
    text = read_text(Path(path), MAX_IMAGE_BYTES)
    half, zero, full_scale = _scaling(options)
    try:
        words = syntax.parse(text, options.rom_width_bits)
    except ValueError as error:
        raise InputError(f"{path}: not a ROM image: {error}") from None
    if not 1 <= len(words) <= options.rom_max_words:
        raise InputError(f"{path}: holds {len(words)} words, but the ROM takes 1 to {options.rom_max_words}")
    if min(words) < -half or max(words) >= 2 * half:
        raise InputError(f"{path}: holds a word that is wider than {options.rom_width_bits} bits")
    return ((np.array([words]) - zero + half) % (2 * half) - half) / full_scale


def write_player(folder: str | Path) -> Path:
    """Put the Verilog player in `folder`. A copy that is there already, perhaps edited, is kept."""
    path = Path(folder) / _PLAYER
    if not path.exists():
        atomic.write_bytes(path, files("instruments.files").joinpath(_PLAYER).read_bytes())
    return path


def syntax_of(path: str | Path) -> Syntax:
    """The format that the suffix of `path` names."""
    try:
        return SYNTAXES[Path(path).suffix.lower()]
    except KeyError:
        raise InputError(f"{path}: the name of a ROM image ends in {', '.join(ROM_SUFFIXES)}") from None


def _scaling(options: RomOptions) -> tuple[int, int, int]:
    """Half the word range, the word for 0, and the step from it to +1. The lowest word goes unused."""
    half = 1 << (options.rom_width_bits - 1)
    return half, half if options.rom_coding == "offset-binary" else 0, (half - 1) * (-1) ** options.rom_invert
