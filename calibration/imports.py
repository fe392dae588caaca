"""A response measured elsewhere: a network analyser's Touchstone file, or a table."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibration.figures import ResponseFigures
from calibration.record import Calibration
from instruments.errors import InputError
from instruments.files.table import read_table
from instruments.files.text import read_text
from instruments.mock.link.measured import interpolate_response
from instruments.mock.link.settings import MAX_CHANNELS

MAX_FILE_BYTES = 32 << 20
MAX_POINTS = 100_001

_LACKS = (
    "Imported: it holds no noise, nonlinearity or clock offset, and its gain need not be the bench's. "
    "As a link its peak gain is link.gain, with white noise from link.snr_db."
)
_UNITS_HZ = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_LOWEST_UNLABELLED_TOP_HZ = 1e5
_KINDS = {  # the first that matches a heading
    "radians": r"rad(ians?)?",
    "degrees": r"deg(rees?)?|phase|ang(le)?|arg|°",
    "real": r"re(al)?",
    "imaginary": r"im(ag(inary)?)?",
    "decibels": r"db[mv]?|decibels?|log ?mag",
    "linear": r"lin(ear)?|lin ?mag|v/v|abs",
}

Curve = tuple[NDArray, NDArray]  # frequencies in Hz, complex gain


def import_response(paths: str | Path | Sequence[str | Path]) -> Calibration:
    """A calibration with a channel for each Touchstone file (its S21) and each gain column of a table."""
    files = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    notes = [_LACKS]
    curves = [curve for path in files for curve in _read(path, notes)]
    names = ", ".join(map(str, files))
    if not 1 <= len(curves) <= MAX_CHANNELS:
        raise InputError(f"{names}: {len(curves)} responses, but a link has 1 to {MAX_CHANNELS} channels")
    low, high = max(own[0] for own, _ in curves), min(own[-1] for own, _ in curves)
    frequencies_hz = curves[0][0][(curves[0][0] >= low) & (curves[0][0] <= high)]
    if len(frequencies_hz) < 2:
        raise InputError(f"{names}: the responses have no band in common")
    response = np.zeros((len(frequencies_hz), len(curves), len(curves)), complex)
    for n, (own_hz, gain) in enumerate(curves):
        response[:, n, n] = interpolate_response(own_hz, gain[:, None, None], frequencies_hz)[:, 0, 0]
    fields = ResponseFigures(frequencies_hz, response).fields()
    return Calibration(source="import", notes=list(dict.fromkeys(notes)), **fields)


def _read(path: Path, notes: list[str]) -> list[Curve]:
    text = read_text(path, MAX_FILE_BYTES)
    with np.errstate(over="ignore", invalid="ignore"):
        if re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower()):
            return [_checked(path, *_read_touchstone(path, text, notes))]
        if re.search(r"^\s*#\s*[kmg]?hz\s+s\s+(db|ma|ri)\b", text, re.IGNORECASE | re.MULTILINE):
            raise InputError(f"{path}: is a Touchstone file; end its name in .s2p, which gives its ports")
        return _read_columns(path, notes)


def _checked(path: Path, frequencies_hz: NDArray, gain: NDArray) -> Curve:
    """The curve in rising order. Of a frequency given twice, as where two sweeps meet, the first counts."""
    if not (np.abs(gain) < 1e15).all() or not ((frequencies_hz >= 0) & (frequencies_hz < 1e15)).all():
        raise InputError(
            f"{path}: holds a negative frequency, or a value that is not finite or absurdly large"
        )
    rising_hz, first = np.unique(frequencies_hz, return_index=True)
    if not 2 <= len(rising_hz) <= MAX_POINTS:
        raise InputError(f"{path}: has {len(rising_hz):,} frequencies; a response needs 2 to {MAX_POINTS:,}")
    if np.abs(gain[first]).max() < 1e-15:
        raise InputError(f"{path}: its gain is zero at every frequency")
    return rising_hz, gain[first]


def _read_touchstone(path: Path, text: str, notes: list[str]) -> Curve:
    from skrf.io.touchstone import Touchstone

    file = io.StringIO(text)
    file.name = path.name
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies_hz, s = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # scikit-rf raises whatever its parser runs into
        raise InputError(f"{path}: is not a valid Touchstone file, or is cut short ({error})") from None
    if s.shape[1] < 2:
        raise InputError(f"{path}: has one port, so no S21; save a two-port measurement")
    if s.shape[1] > 2:
        notes.append("Of a file with more than two ports only S21 was read.")
    return frequencies_hz, s[:, 1, 0]


def _read_columns(path: Path, notes: list[str]) -> list[Curve]:
    table = read_table(path)
    names = [(name or "").lower() for name in table.names]
    at = next((n for n, name in enumerate(names) if re.search("freq|hz", name)), 0)
    frequencies_hz = _in_hertz(path, names[at], table.columns[at])
    columns = [pair for n, pair in enumerate(zip(names, table.columns, strict=True)) if n != at]
    if any(re.search(r"s[12][12]", name) for name, _ in columns):
        columns = [(name, values) for name, values in columns if not re.search(r"s(11|12|22)", name)]
    if not any(names) and len(columns) in (1, 2):
        notes.append("The table has no headings: its columns were read as Hz, dB and degrees.")
        columns = [(name, values) for name, (_, values) in zip(("", "deg"), columns, strict=False)]

    found: dict[str, list[NDArray]] = {"gain": [], "phase": [], "real": [], "imaginary": []}
    for name, values in columns:
        kind = _kind(path, name, values)
        if kind in ("decibels", "linear"):
            found["gain"].append(10 ** (values / 20) if kind == "decibels" else values)
        elif kind in ("degrees", "radians"):
            found["phase"].append(np.radians(values) if kind == "degrees" else values)
        else:
            found[kind].append(values)
    gains, phases, reals, imaginaries = found.values()
    if reals and len(reals) == len(imaginaries):
        return [_checked(path, frequencies_hz, a + 1j * b) for a, b in zip(reals, imaginaries, strict=True)]
    if gains and len(phases) == len(gains):
        return [
            _checked(path, frequencies_hz, g * np.exp(1j * p)) for g, p in zip(gains, phases, strict=True)
        ]
    if gains and not (phases or reals or imaginaries):
        notes.append("The table has no phase: minimum phase was assumed.")
        return [_with_minimum_phase(*_checked(path, frequencies_hz, gain)) for gain in gains]
    raise InputError(
        f"{path}: needs a frequency column and, for each channel, a gain (with or without a phase) "
        "or a real and an imaginary part"
    )


def _in_hertz(path: Path, heading: str, values: NDArray) -> NDArray:
    if unit := re.search(r"(?:(?<![a-z])|(?<=freq)|(?<=frequency)|(?<=^f))([kmg]?)hz", heading):
        return values * _UNITS_HZ[unit[1]]
    if values.max() < _LOWEST_UNLABELLED_TOP_HZ:
        raise InputError(
            f"{path}: the frequencies end at {values.max():g} and have no unit; "
            'head their column "Frequency (MHz)" or the like'
        )
    return values


def _kind(path: Path, heading: str, values: NDArray) -> str:
    for kind, words in _KINDS.items():
        if re.search(rf"(?<![a-z])({words})(?![a-z])", heading):
            return kind
    if heading.endswith("db"):
        return "decibels"
    if (not heading or re.search("gain|mag|amp|resp|s21", heading)) and values.min() < 0:
        return "decibels"  # no magnitude is negative
    raise InputError(
        f"{path}: cannot tell what the column {heading!r} holds; "
        "put dB, linear, deg, rad, real or imag in its heading"
    )


def _with_minimum_phase(frequencies_hz: NDArray, gain: NDArray) -> Curve:
    """The phase from the cepstrum, with the gain held beyond the table."""
    points = 1 << 18
    grid_hz = np.fft.rfftfreq(points, 1 / (16 * frequencies_hz[-1]))
    log_gain = np.log(np.maximum(np.abs(gain), 1e-9 * np.abs(gain).max()))
    cepstrum = np.fft.irfft(np.interp(grid_hz, frequencies_hz, log_gain))
    phase = 2 * np.fft.rfft(cepstrum[: points // 2], points).imag
    return frequencies_hz, np.abs(gain) * np.exp(1j * np.interp(frequencies_hz, grid_hz, phase))
