"""Records the dialogue with the instruments as JSON lines, and plays it back to a driver."""

import base64
import json
import logging
import threading
import time
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from instruments.errors import InputError
from instruments.scpi.transport import Transport

FORMAT = "transceiver-scpi-log"
VERSION = 1


class ScpiLog:
    """A log file that any number of instruments share. Each line is on disk as soon as it happens."""

    def __init__(self, path: str | Path, overwrite: bool = False) -> None:
        try:
            self._file = Path(path).open("w" if overwrite else "x", encoding="ascii")  # noqa: SIM115
        except FileExistsError:
            raise InputError(f"{path}: already exists; give the SCPI log a new name") from None
        except OSError as error:
            raise InputError(f"{path}: cannot write the SCPI log: {error.strerror}") from None
        self._path = path
        self._lock = threading.Lock()
        self._start_s = time.monotonic()
        self.record(format=FORMAT, version=VERSION)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def record(self, **entry: Any) -> None:
        """Adds a line. A log that is closed or full never keeps a command, such as "off", from being sent."""
        line = json.dumps({"time_s": round(time.monotonic() - self._start_s, 4), **entry})
        with self._lock:
            try:
                self._file.write(line + "\n")
                self._file.flush()
            except ValueError:
                pass
            except OSError as error:
                logging.getLogger(__name__).warning("%s: a line was lost: %s", self._path, error.strerror)

    def connect(self, name: str, resource: str, open_transport: Callable[[], Transport]) -> Transport:
        return _Recorder(self, name, resource, open_transport)


class _Recorder:
    def __init__(
        self, log: ScpiLog, name: str, resource: str, open_transport: Callable[[], Transport]
    ) -> None:
        self._log, self._name = log, name
        with self._entry("open", resource=resource) as entry:
            self._transport = open_transport()
            self.timeout_s = entry["timeout_s"] = self._transport.timeout_s

    @contextmanager
    def _entry(self, event: str, **entry: Any) -> Iterator[dict[str, Any]]:
        try:
            yield entry
        except BaseException as error:
            entry["error"] = str(error) or type(error).__name__
            raise
        finally:
            self._log.record(instrument=self._name, event=event, **entry)

    def write(self, command: str, block: bytes | None) -> None:
        with self._entry("write", **_sent(command, block)):
            self._transport.write(command, block)

    def read_line(self) -> str:
        with self._entry("read") as entry:
            entry["text"] = self._transport.read_line()
        return entry["text"]

    def read_block(self, out: memoryview) -> int:
        with self._entry("block") as entry:
            count = self._transport.read_block(out)
            entry["base64"] = base64.b64encode(out[:count]).decode()
        return count

    def close(self) -> None:
        self._transport.close()


def _sent(command: str, block: bytes | None) -> dict[str, Any]:
    """An upload is logged by its length and checksum: the driver makes it again on replay."""
    return {"text": command} | ({} if block is None else {"bytes": len(block), "crc32": zlib.crc32(block)})


class ScpiReplay:
    """Pass it as a driver's `log`: the driver then gets the logged replies and faults, with no instrument.

    A command that differs from the logged one raises `InputError`.
    """

    def __init__(self, path: str | Path) -> None:
        self._path = path
        self._entries: dict[str, deque[dict[str, Any]]] = defaultdict(deque)
        try:
            with Path(path).open(encoding="utf-8-sig") as file:
                header = json.loads(file.readline(1000))
                if header["format"] != FORMAT or header["version"] > VERSION:
                    raise ValueError
                for number, line in enumerate(file, 2):
                    if line.strip() and (line.endswith("\n") or line.endswith("}")):  # a crash cuts the last
                        entry = json.loads(line)
                        self._entries[entry["instrument"]].append(entry | {"line": number})
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path}: not a SCPI log of version {VERSION} or older") from None

    def remaining(self, name: str) -> int:
        """How many of an instrument's logged events have not been played yet."""
        return len(self._entries[name])

    def hangs_up(self, name: str) -> bool:
        """Whether the logged driver sent nothing more on this connection."""
        return not self._entries[name] or self._entries[name][0].get("event") == "open"

    def connect(self, name: str, resource: str, open_transport: Callable[[], Transport]) -> Transport:
        return _Player(f"{self._path}, {name}", self._entries[name])


class _Player:
    def __init__(self, source: str, entries: deque[dict[str, Any]]) -> None:
        self._source, self._entries = source, entries
        self.timeout_s = self._next("open")["timeout_s"]

    def _next(self, event: str, **fields: Any) -> dict[str, Any]:
        wanted = {"event": event, **fields}
        if not self._entries:
            raise InputError(f"{self._source}: the log ends before the driver's {wanted}")
        entry = self._entries.popleft()
        logged = {key: entry.get(key) for key in wanted}
        if logged != wanted:
            raise InputError(
                f"{self._source}: line {entry['line']} has {logged}, but the driver did {wanted}"
            )
        if "error" in entry:
            raise OSError(entry["error"])
        return entry

    def write(self, command: str, block: bytes | None) -> None:
        self._next("write", **_sent(command, block))

    def read_line(self) -> str:
        return self._next("read")["text"]

    def read_block(self, out: memoryview) -> int:
        data = base64.b64decode(self._next("block")["base64"])
        out[: len(data)] = data
        return len(data)

    def close(self) -> None:
        pass
