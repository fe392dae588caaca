"""Tektronix .wfm, versions 1 to 3, in either byte order, with FastFrame."""

from typing import NamedTuple

import numpy as np

from instruments.files.channels import (
    NOT_ANALOG,
    PEAK_DETECT,
    Tracks,
    check_segments,
    iq_record,
    is_time_unit,
    make_record,
    rate_from_interval,
    refuse_holes,
)
from instruments.files.source import FormatError, Source, c_string


class _Offsets(NamedTuple):
    """Where the parts of the header that move between versions begin."""

    vertical: int
    horizontal: int
    curve: int


_VERSIONS = {
    b"001": _Offsets(166, 478, 800),
    b"002": _Offsets(168, 480, 802),
    b"003": _Offsets(168, 488, 818),
}
_FORMATS = ("i2", "i4", "u4", "u8", "f4", "f8", "u1", "i1")
_VECTOR = 2  # The other data types are measurements, pixel maps and logic.
_SAMPLES, _PAIRS = 0, 1  # Storage types. Pairs are minimum and maximum, or I and Q.


def read_wfm(source: Source) -> Tracks:
    """Each frame, without the points that the scope keeps before and after it for interpolation."""
    mark, tag = source.unpack("2s8s", 0)
    order, version = "<" if mark == b"\x0f\x0f" else ">", tag.partition(b"#")[2][:3]
    if version not in _VERSIONS:
        raise FormatError(f"is a Tektronix waveform of the unknown version {c_string(tag)!r}")
    at = _VERSIONS[version]
    file_bytes, point_bytes, buffer = source.unpack(order + "IBI", 11)
    source.require(0, file_bytes)
    label, extra_frames = source.unpack(order + "32sI", 40)
    (data_type,) = source.unpack(order + "i", 122)
    gain, offset_v, number, storage = source.unpack(order + "dd56xII", at.vertical)
    interval_s, unit = source.unpack(order + "d12x20s", at.horizontal)
    first, start, stop, last = source.unpack(order + "4I", at.curve)
    if data_type != _VECTOR or storage > _PAIRS or not is_time_unit(c_string(unit)):
        raise FormatError(NOT_ANALOG)
    if number >= len(_FORMATS) or (dtype := np.dtype(order + _FORMATS[number])).itemsize != point_bytes:
        raise FormatError(f"is damaged: sample format {number} with {point_bytes} bytes a point")
    if not first <= start < stop <= last or buffer < at.curve or (stop - start) % point_bytes:
        raise FormatError("is damaged: the offsets of its curve are out of order")

    frames, stride = extra_frames + 1, last - first
    source.require(buffer + first, frames * stride)
    check_segments(frames)
    if extra_frames and version != b"001" and source.unpack(order + "H", 154)[0]:
        frames -= 1  # The last frame is the average or envelope of the others.
    curves = [
        source.array(dtype, buffer + frame * stride + start, (stop - start) // point_bytes)
        for frame in range(frames)
    ]
    if storage == _PAIRS:
        if b"IQ_" not in source.peek(buffer + (extra_frames + 1) * stride, 4096):
            raise FormatError(PEAK_DETECT)
        return [[iq_record(curve, interval_s, gain, offset_v) for curve in curves]]

    # Three 4-byte fields give the codes of a hole, of over-range and of under-range; newer models write 0.
    hole, over, under = (source.array(dtype, at.vertical + 80 + 4 * field, 1).item() for field in range(3))
    rails = None
    if dtype.kind == "i":
        limits = np.iinfo(dtype)
        if under < limits.min // 2 and over > limits.max // 2:
            rails = (under, over)
        if hole == limits.min != under:
            for curve in curves:
                refuse_holes(curve, hole)
    rate = rate_from_interval(interval_s)
    return [[make_record(curve, rate, [c_string(label)], gain, offset_v, rails) for curve in curves]]
