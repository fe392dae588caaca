"""Keysight (AG01, AG03, AG10) and Rigol (RG01, RG03) .bin, which share one layout.

A file header is followed, for each channel and segment, by a waveform header and its buffers of float volts.
"""

from collections import Counter

from instruments.files.channels import (
    MAX_CHANNELS,
    PEAK_DETECT,
    Tracks,
    check_segments,
    group_segments,
    make_record,
    rate_from_interval,
)
from instruments.files.source import FormatError, Source, c_string, check_claim
from instruments.record import Record

_WAVEFORM = "<4I16xd8xI60x16s"  # size, type, buffers, points, interval, horizontal unit, label
_SHORT_HEADER, _SEGMENTED_HEADER = 128, 140
_ANALOG_WAVEFORMS, _PEAK_WAVEFORM = (0, 1, 3), 2  # unknown, normal, average
_VOLTS_BUFFERS, _PEAK_BUFFERS = (0, 1), (2, 3)
_TIME_UNITS = (0, 2)  # unknown, seconds


def read_bin(source: Source) -> Tracks:
    """Every analog waveform against time. Logic and spectra saved beside them are left out."""
    size_field, offset = ("Q", 16) if source.peek(2, 2) == b"03" else ("I", 12)
    file_bytes, waveforms = source.unpack(f"<{size_field}I", 4)
    source.require(0, file_bytes)  # Only a bound: the MSO5000 leaves some headers out of the count.
    source.require(offset, waveforms * _SHORT_HEADER)
    check_segments(waveforms)
    records: list[tuple[object, Record]] = []
    seen: Counter[int] = Counter()
    peak_detect = False
    for _ in range(waveforms):
        header_bytes, kind, buffers, points, interval_s, unit, label = source.unpack(_WAVEFORM, offset)
        if header_bytes < _SHORT_HEADER or buffers > MAX_CHANNELS:
            raise FormatError(f"is damaged: a waveform has {header_bytes} header bytes and {buffers} buffers")
        segment = source.unpack("<I", offset + 136)[0] if header_bytes >= _SEGMENTED_HEADER else 0
        seen[segment] += 1
        offset += header_bytes
        for _ in range(buffers):
            header_bytes, content, point_bytes, size = source.unpack(f"<IHH{size_field}", offset)
            source.require(offset + header_bytes, size)
            if header_bytes < 12:
                raise FormatError(f"is damaged: a buffer has a header of {header_bytes} bytes")
            if kind == _PEAK_WAVEFORM or content in _PEAK_BUFFERS:
                peak_detect = True
            elif kind in _ANALOG_WAVEFORMS and content in _VOLTS_BUFFERS and unit in _TIME_UNITS:
                check_claim(points * 4, size)
                if point_bytes != 4 or size != points * 4:
                    raise FormatError(f"is damaged: {size:,} bytes are not {points:,} 32-bit samples")
                name, volts = c_string(label), source.array("<f4", offset + header_bytes, points)
                record = make_record(volts, rate_from_interval(interval_s), [name])
                records.append((name or seen[segment], record))  # An unlabelled channel is known by its turn.
            offset += header_bytes + size
    if source.size - offset >= _SHORT_HEADER and source.peek(offset, 4096).strip(b"\0"):
        raise FormatError(f"is damaged: {source.size - offset:,} bytes follow the waveforms that it declares")
    if peak_detect and not records:
        raise FormatError(PEAK_DETECT)
    return group_segments(records)
