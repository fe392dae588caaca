"""Tektronix .isf: the text of a `WFMPRE?` reply, then that of `CURVE?`, once or several times."""

import re

import numpy as np
from numpy.typing import NDArray

from instruments.files.channels import (
    PEAK_DETECT,
    Tracks,
    check_segments,
    group_segments,
    is_time_unit,
    make_record,
    rate_from_interval,
)
from instruments.files.source import FormatError, Source, check_claim
from instruments.record import Record

_MAX_PREAMBLE_BYTES = 8192
_CURVE = re.compile(rb"(?:^|[:;\s])CURVE?\s*(?=[-+#\d])", re.IGNORECASE)
_FIELD = re.compile(r'(\w+)\s+("[^"]*"|[^;]*)')
# Each key is written in full or cut down to these letters, as the scope's VERBOSE setting has it.
_KEYS = "BYT_N BYT_O BN_F ENC NR_P NR_F PT_F WFI XUN XIN YMU YOF YZE DOM WFMTYP".split()  # noqa: SIM905


def is_isf(head: bytes) -> bool:
    """Whether a file begins with a waveform preamble."""
    return bool(re.match(rb"\s*:?(WFM\w*:)?\w+ [^\n]*?\b(BYT_N|BN_F|NR_P)\w* \w+;", head, re.IGNORECASE))


def read_isf(source: Source) -> Tracks:
    """Every sampled waveform. The envelope that some models store beside it is left out."""
    records: list[Record] = []
    offset, envelope = 0, False
    while (text := source.peek(offset, _MAX_PREAMBLE_BYTES)).strip(b"\0\r\n ;\x1a"):
        curve = _CURVE.search(text)
        if curve is None:
            raise FormatError("is truncated or damaged: a preamble has no CURVE after it")
        fields = _parse(text[: curve.start()].decode("latin-1"))
        codes, offset = _read_curve(source, offset + curve.end(), fields)
        if fields.get("PT_F", "").upper().startswith("ENV"):
            envelope = True
        elif _is_analog(fields):
            records += _frames(codes, fields)
    if envelope and not records:
        raise FormatError(PEAK_DETECT)
    return group_segments((record.names, record) for record in records)


def _parse(preamble: str) -> dict[str, str]:
    fields = {
        key: value.strip().strip('"')
        for name, value in _FIELD.findall(preamble)
        for key in _KEYS
        if name.upper().startswith(key)
    }
    if missing := [key for key in ("BYT_N", "XIN", "YMU") if key not in fields]:
        raise FormatError(f"is damaged: its preamble lacks {', '.join(missing)}")
    return fields


def _read_curve(source: Source, offset: int, fields: dict[str, str]) -> tuple[NDArray, int]:
    """The codes, and the offset that follows them."""
    width, points = int(fields["BYT_N"]), int(fields.get("NR_P", 0))
    if source.peek(offset, 1) != b"#":
        source.require(offset, 2 * points - 1 if points else 0)
        source.file.seek(offset)
        line = source.file.readline()
        codes, end = np.array(line.strip(b"\r\n ;").split(b","), float), offset + len(line)
    else:
        digits = int(source.peek(offset + 1, 1), 16)
        size = int(source.peek(offset + 2, digits)) if digits else points * width
        encoding = fields.get("ENC", "").upper()
        order = "<" if fields.get("BYT_O", "").upper() == "LSB" or encoding.startswith("S") else ">"
        kind = {"RI": "i", "RP": "u", "FP": "f"}[fields.get("BN_F", "RI").upper()]
        start = offset + 2 + digits
        source.require(start, size)
        codes, end = source.array(f"{order}{kind}{width}", start, size // width), start + size
    check_claim(points * width, len(codes) * width)
    return codes, end


def _is_analog(fields: dict[str, str]) -> bool:
    return (
        is_time_unit(fields.get("XUN", ""))
        and fields.get("PT_F", "Y").upper() == "Y"
        and fields.get("DOM", "TIME").upper().startswith("TIM")
        and not fields.get("WFMTYP", "").upper().startswith("DIG")
    )


def _frames(codes: NDArray, fields: dict[str, str]) -> list[Record]:
    frames = int(fields.get("NR_F", 1))
    check_segments(frames)
    gain = float(fields["YMU"])
    offset_v = float(fields.get("YZE", 0)) - gain * float(fields.get("YOF", 0))
    name = fields.get("WFI", "").partition(",")[0].strip()
    rate = rate_from_interval(float(fields["XIN"]))
    return [make_record(frame, rate, [name], gain, offset_v) for frame in codes.reshape(frames, -1)]
