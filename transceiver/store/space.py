"""Free disk space: a warning before a job, and a clean stop before the disk is full."""

import shutil
from pathlib import Path

from instruments.errors import MeasurementError
from transceiver.profile.quantities import format_quantity

RESERVE_BYTES = 16_000_000  # left free for the results of captures that are still being decoded


def free_bytes(folder: Path) -> int:
    """The free space where `folder` is, or will be."""
    folder = folder.absolute()
    return shutil.disk_usage(next(path for path in (folder, *folder.parents) if path.exists())).free


def shortage(folder: Path, needed_bytes: int, job: str) -> str | None:
    """A warning, if `job` may need more space than there is."""
    if needed_bytes <= (free := free_bytes(folder)):
        return None
    needed, free_text = (format_quantity(size, "B", 3) for size in (needed_bytes, free))
    return f"the {job} may need {needed}, and {free_text} are free: it will stop when the disk is full"


def check_space(folder: Path, needed_bytes: int) -> None:
    """Stops a job while there is still room to finish what is under way."""
    if (free := free_bytes(folder)) < needed_bytes + RESERVE_BYTES:
        raise MeasurementError(
            f"{folder}: the disk is full, with {format_quantity(free, 'B', 3)} free; make room"
        )
