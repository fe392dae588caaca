"""SigMF recordings: a .sigmf-meta and .sigmf-data pair, or a .sigmf archive of them.

Core SigMF has no place for volts, so scaling, names and rails go in the `owc` extension.
"""

import hashlib
import json
import re
import tarfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instruments.files import atomic
from instruments.files.channels import MAX_CHANNELS, check_segments, make_record
from instruments.files.source import FormatError, Source, check_claim, reading
from instruments.files.text import read_text
from instruments.record import Record

META, DATA = ".sigmf-meta", ".sigmf-data"
_EXTENSION = {"name": "owc", "version": "1.0.0", "optional": True}
_MAX_META_BYTES = 64 << 20
_MAX_CORE_RATE_HZ = 1e12  # The schema's bound on core:sample_rate; interpolating scopes exceed it.
_DATATYPE = re.compile(r"([rc])(f32|f64|[iu]32|[iu]16|[iu]8)(?:_([lb])e)?")


def pair(path: str | Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording, named by either or by their common stem."""
    stem = re.sub(r"\.sigmf-(meta|data)$", "", str(path), flags=re.IGNORECASE)
    return Path(stem + META), Path(stem + DATA)


def write_sigmf(
    path: str | Path, record: Record, metadata: Mapping[str, Any] | None = None, overwrite: bool = False
) -> Path:
    """Store the raw codes, and return the metadata file. It is written last, so it vouches for the data.

    `metadata` is anything that JSON holds; `read_metadata` returns it.
    """
    meta_path, data_path = pair(path)
    dtype = record.codes.dtype
    if not _DATATYPE.fullmatch(f"r{dtype.kind}{8 * dtype.itemsize}"):
        dtype = np.dtype(np.float64)
    interleaved = np.ascontiguousarray(record.codes.T, dtype.newbyteorder("<"))
    fields = {
        "core:version": "1.2.0",
        "core:datatype": f"r{dtype.kind}{8 * dtype.itemsize}" + ("_le" if dtype.itemsize > 1 else ""),
        "core:num_channels": len(record.codes),
        "core:sha512": hashlib.sha512(interleaved.data).hexdigest(),
        "core:recorder": "owc-transceiver",
        "core:extensions": [_EXTENSION],
        "owc:volts_per_code": [float(gain) for gain in record.volts_per_code],
        "owc:offset_v": [float(offset) for offset in record.offset_v],
        "owc:samples": record.codes.shape[1],
        "owc:names": record.names,
        "owc:rails": record.rails and [int(code) for code in record.rails],
        "owc:metadata": dict(metadata or {}),
    }
    if (rate := record.sample_rate_hz) is not None:
        fields["core:sample_rate" if rate <= _MAX_CORE_RATE_HZ else "owc:sample_rate"] = float(rate)
    text = json.dumps({"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}, indent=1)
    atomic.check_free(meta_path, overwrite)
    with atomic.create(data_path, overwrite) as file:
        file.write(interleaved.data)
    try:
        atomic.write_text(meta_path, text + "\n", overwrite)
    except BaseException:
        with suppress(OSError):
            data_path.unlink()
        raise
    return meta_path


def read_sigmf(path: str | Path) -> Record:
    """A recording of one capture, such as `write_sigmf` stores, with its checksum verified."""
    with reading(path):
        records = read_pair(*pair(path))
        if len(records) > 1:
            raise FormatError(f"holds {len(records)} captures where one was expected")
        return records[0]


def read_metadata(path: str | Path) -> dict[str, Any]:
    """The `metadata` that `write_sigmf` was given."""
    with reading(path):
        return dict(_parse(read_text(pair(path)[0], _MAX_META_BYTES))["global"].get("owc:metadata", {}))


def read_pair(meta_path: Path, data_path: Path) -> list[Record]:
    """One Record for each capture of a recording."""
    meta = _parse(read_text(meta_path, _MAX_META_BYTES))
    if dataset := meta["global"].get("core:dataset"):
        data_path = meta_path.with_name(Path(dataset).name)
    with data_path.open("rb") as file:
        source = Source(file)
        return _records(meta, source.array(np.uint8, 0, source.size))


def read_archive(source: Source) -> list[Record]:
    """The captures of every recording in a tar archive, read in place."""
    source.file.seek(0)
    with tarfile.open(fileobj=source.file, mode="r:") as archive:
        members = {member.name: member for member in archive if member.isfile()}
    records = []
    for name in sorted(name for name in members if name.endswith(META)):
        meta, data = members[name], members.get(name.removesuffix(META) + DATA)
        if data is None:
            raise FormatError(f"is truncated or incomplete: {name} has no {DATA} file")
        check_claim(meta.size, _MAX_META_BYTES)
        fields = _parse(source.peek(meta.offset_data, meta.size).decode("utf-8-sig"))
        records += _records(fields, source.array(np.uint8, data.offset_data, data.size))
    if not records:
        raise FormatError("is an archive without a whole SigMF recording")
    return records


def _parse(text: str) -> dict[str, Any]:
    meta = json.loads(text)
    if not isinstance(meta, dict) or "core:datatype" not in meta.get("global", {}):
        raise FormatError("is JSON but not SigMF metadata: it has no global core:datatype")
    for extension in meta["global"].get("core:extensions", []):
        ours = isinstance(extension, dict) and extension.get("name") == _EXTENSION["name"]
        if ours and not extension["version"].startswith("1."):
            raise FormatError(f"was written by a later version of this program (owc {extension['version']})")
    return meta


def _records(meta: dict[str, Any], raw: NDArray[np.uint8]) -> list[Record]:
    fields = meta["global"]
    datatype = _DATATYPE.fullmatch(fields["core:datatype"])
    if datatype is None:
        raise FormatError(f"has the unknown SigMF datatype {fields['core:datatype']!r}")
    domain, number, order = datatype.groups()
    dtype = np.dtype(f"{'>' if order == 'b' else '<'}{number[0]}{int(number[1:]) // 8}")
    count = int(fields.get("core:num_channels", 1))
    if not 0 < count <= MAX_CHANNELS:
        raise FormatError(f"claims {count:,} channels; from 1 to {MAX_CHANNELS} can be read")
    names: list[str | None] = [None] * count
    if domain == "c":
        names = [f"{part}{index + 1 if count > 1 else ''}" for index in range(count) for part in "IQ"]
    spans = _spans(meta, len(raw), len(names) * dtype.itemsize)
    if "core:sha512" in fields and hashlib.sha512(raw.data).hexdigest() != fields["core:sha512"].lower():
        raise FormatError("is truncated or damaged: its data do not match their SHA-512 checksum")

    # Without our scaling, integers read as fractions of full scale.
    gain = 1.0 if dtype.kind == "f" else 2.0 ** (1 - 8 * dtype.itemsize)
    rails = fields.get("owc:rails", None if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max))
    return [
        make_record(
            raw[start:stop].view(dtype).reshape(-1, len(names)).T,
            fields.get("core:sample_rate", fields.get("owc:sample_rate")),
            fields.get("owc:names", names),
            fields.get("owc:volts_per_code", gain),
            fields.get("owc:offset_v", -1.0 if dtype.kind == "u" else 0.0),
            (int(rails[0]), int(rails[1])) if rails else None,
            in_volts="owc:volts_per_code" in fields,
        )
        for start, stop in spans
    ]


def _spans(meta: dict[str, Any], size: int, sample_bytes: int) -> list[tuple[int, int]]:
    """Each capture's first and last-plus-one byte in the data file."""
    captures = meta.get("captures") or [{}]
    check_segments(len(captures))
    starts = [int(capture.get("core:sample_start", 0)) for capture in captures]
    # Indices should count from core:offset, but some recorders count from the start of the file.
    origin = int(meta["global"].get("core:offset", 0))
    origin = origin if starts[0] >= origin else 0
    headers = [int(capture.get("core:header_bytes", 0)) for capture in captures]
    held = size - sum(headers) - int(meta["global"].get("core:trailing_bytes", 0))
    if held % sample_bytes:
        raise FormatError("is truncated: its data end in the middle of a sample")
    ends = [
        int(note.get("core:sample_start", 0)) + int(note.get("core:sample_count", 0))
        for note in meta.get("annotations", [])
    ]
    check_claim(
        (max([*ends, starts[-1] + 1, int(meta["global"].get("owc:samples", 0))]) - origin) * sample_bytes,
        held,
    )
    edges = [(start - origin) * sample_bytes for start in starts] + [held]
    if min(*headers, edges[0]) < 0 or edges != sorted(edges):
        raise FormatError("is damaged: its captures are out of order")
    skipped = np.cumsum(headers).tolist()
    return [(a + skip, b + skip) for a, b, skip in zip(edges, edges[1:], skipped, strict=False) if b > a]
