"""Every failure becomes one message and an exit status."""

import errno
import os
import signal
import sys
from contextlib import suppress
from typing import Any

import click

from instruments.errors import InputError, MeasurementError
from transceiver.cli.output import print_json

_BAD_PATHS = (errno.ENOENT, errno.EEXIST, errno.EISDIR, errno.ENOTDIR, errno.EACCES, errno.EPERM, errno.EROFS)


class FailedWithResults(Exception):
    """A measurement failed, but has `fields` to report beside the error."""

    def __init__(self, message: str, fields: dict[str, Any]) -> None:
        super().__init__(message)
        self.fields = fields


def report_failure(error: BaseException, as_json: bool) -> int:
    """Prints `error` for the user and returns the exit status."""
    if isinstance(error, BrokenPipeError):  # whoever read our output has gone, as `head` does
        _abandon_stdout()
        return 1
    status, message = _explain(error)
    with suppress(OSError):
        click.echo(f"Error: {message}", err=True)
    try:
        if as_json:
            print_json((error.fields if isinstance(error, FailedWithResults) else {}) | {"error": message})
        sys.stdout.flush()
    except OSError:
        _abandon_stdout()
    return status


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, click.UsageError):
        where = error.ctx.command_path if error.ctx else "transceiver"
        return 2, f"{error.format_message()} (see `{where} --help`)"
    if isinstance(error, KeyboardInterrupt):
        return 128 + getattr(error, "number", signal.SIGINT), str(error) or "stopped"
    if isinstance(error, MemoryError):
        return 1, "out of memory: use a shorter record or waveform"

    if isinstance(error, InputError):
        return 2, str(error)

    from transceiver.modem.errors import DecodeError, SchemeError  # brings in NumPy

    if isinstance(error, SchemeError):
        return 2, str(error)
    if isinstance(error, MeasurementError | DecodeError | FailedWithResults):
        return 1, str(error)
    if isinstance(error, OSError):
        status = 2 if error.errno in (*_BAD_PATHS, errno.ENAMETOOLONG) else 1
        reason = error.strerror or str(error)
        return status, f"{error.filename}: {reason}" if error.filename else reason
    return 1, (
        f"unexpected {type(error).__name__}: {error}. "
        "This is a bug; set TRANSCEIVER_TRACEBACK=1 to see where it arose"
    )


def _abandon_stdout() -> None:
    """Keeps Python from failing again when it flushes stdout at exit."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
