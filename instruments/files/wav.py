"""WAV files, read by SciPy once their chunks are known to fit in the file."""

import warnings

import numpy as np

from instruments.files.channels import Tracks, make_record
from instruments.files.source import FormatError, Source

_MAX_CHUNKS = 1000


def read_wav(source: Source) -> Tracks:
    """Integer samples read as fractions of full scale, floats as they are."""
    _check_chunks(source)  # before the slow import

    from scipy.io import wavfile

    source.file.seek(0)
    with warnings.catch_warnings(action="ignore"):  # Chunks of other programs' notes are harmless.
        rate, samples = wavfile.read(source.file)
    codes = samples.T
    if codes.dtype.kind == "f":
        return [[make_record(codes, rate, in_volts=False)]]
    limits = np.iinfo(codes.dtype)
    offset = -1.0 if codes.dtype.kind == "u" else 0.0
    gain, rails = 2.0 ** (1 - limits.bits), (limits.min, limits.max)
    return [[make_record(codes, rate, None, gain, offset, rails, in_volts=False)]]


def _check_chunks(source: Source) -> None:
    magic = source.peek(0, 4)
    layout = ">4sI" if magic == b"RIFX" else "<4sI"
    total, data_bytes = source.unpack("<QQ", 20) if magic == b"RF64" else (source.unpack(layout, 0)[1], None)
    source.require(8, total)
    offset, names = 12, list[bytes]()
    while offset < total + 8 and len(names) < _MAX_CHUNKS:
        name, size = source.unpack(layout, offset)
        if name == b"data" and data_bytes is not None:
            size = data_bytes
        source.require(offset + 8, size)
        names.append(name)
        offset += 8 + size + size % 2
    if b"fmt " not in names or b"data" not in names:
        raise FormatError("is not a whole WAV file: it lacks its format or its data")
