"""Files that appear whole or not at all, and never replace another unasked."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from instruments.errors import InputError, MeasurementError

_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def check_free(path: str | Path, overwrite: bool = False) -> None:
    """Raise InputError if `path` may not be written: call it before the work that fills the file."""
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        raise InputError(f"{path}: is a folder; give a file name")
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path}: already exists and was left as it is; choose another name or remove it")


@contextmanager
def create(path: str | Path, overwrite: bool = False) -> Iterator[BinaryIO]:
    """A binary file that takes the name `path`, flushed to disk, once the block ends without error.

    Missing folders are made. A full or failing disk is a MeasurementError, any other obstacle an InputError.
    """
    path = Path(path)
    check_free(path, overwrite)
    partial = path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _publish(partial, path, overwrite)
        sync_folder(path.parent)
    except OSError as error:
        kind = MeasurementError if error.errno in _DISK_FAULTS else InputError
        raise kind(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: str | Path, data: bytes, overwrite: bool = False) -> None:
    """Create `path` holding `data`."""
    with create(path, overwrite) as file:
        file.write(data)


def write_text(path: str | Path, text: str, overwrite: bool = False) -> None:
    """Create `path` holding `text` in UTF-8, with its line ends unchanged."""
    write_bytes(path, text.encode(), overwrite)


def sync_folder(folder: Path) -> None:
    """Make a folder's new entries survive a power cut, where the system allows (Windows does not)."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _publish(partial: Path, path: Path, overwrite: bool) -> None:
    if overwrite:
        partial.replace(path)
        return
    try:
        os.link(partial, path)  # Unlike a POSIX rename, this fails if the name was taken meanwhile.
    except OSError:  # Taken, or a file system without links, such as FAT.
        check_free(path)
        partial.rename(path)
