"""Reading capture files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from instruments.files import sigmf
from instruments.files.channels import check_rate, join_segments
from instruments.files.npy import read_npy
from instruments.files.source import Source, reading
from instruments.record import Record


def read_capture(
    paths: str | Path | Sequence[str | Path], sample_rate_hz: float | None = None
) -> list[Record]:
    """One Record for each segment. Several files are the channels of one acquisition, in order."""
    paths = [paths] if isinstance(paths, str | Path) else paths
    with reading(", ".join(map(str, paths))):
        records = join_segments([_read_file(Path(path)) for path in paths])
        if sample_rate_hz is None:
            return records
        return [replace(record, sample_rate_hz=check_rate(sample_rate_hz)) for record in records]


def _read_file(path: Path) -> list[Record]:
    with reading(path), path.open("rb") as file:
        return sigmf.read_pair(*sigmf.pair(path)) if ".sigmf-" in path.suffix else read_npy(Source(file))
