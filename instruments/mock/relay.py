"""An LCUS or Numato relay board, reached through pyserial's `socket://` on loopback."""

import contextlib
import re
import select
import socket
import threading
from collections.abc import Callable
from typing import Literal, Self

from instruments.errors import InputError

__all__ = ["MockRelay"]

_POLL_S = 0.02


class MockRelay:
    """Serves while it is entered. `on_change(channel, on)` is called when a contact moves.

    `report` is how an LCUS board answers a status query. Set `stuck` for a board that ignores switching.
    """

    def __init__(
        self,
        model: str = "LCUS",
        on_change: Callable[[int, bool], None] | None = None,
        *,
        channels: int | None = None,
        report: Literal["text", "bytes", "none"] = "text",
    ) -> None:
        if not model.strip().upper().startswith(("LCUS", "NUMATO")):
            raise InputError(f"unknown relay model {model!r}: use LCUS or Numato")
        self.stuck = False
        lcus = "LCUS" in model.upper()
        channels = channels or (8 if lcus else 32)
        self._consume = self._consume_lcus if lcus else self._consume_numato
        self._on_change = on_change
        self._report = report
        self._states = dict.fromkeys(range(1, channels + 1), False)
        self._clients: dict[socket.socket, bytearray] = {}
        self._plugged = True
        self._lock = threading.RLock()
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, name="mock relay", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        for connection in (self._listener, *self._clients):
            connection.close()

    def is_on(self, channel: int = 1) -> bool:
        return self._states[channel]

    def unplug(self) -> None:
        """Cut the line. The coils are powered by USB, so every contact opens."""
        with self._lock:
            self._plugged = False
            for client in self._clients:
                with contextlib.suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
            for channel in self._states:
                self._move(channel, False)

    def replug(self) -> None:
        """Accept connections again; those from before stay dead."""
        self._plugged = True

    def _serve(self) -> None:
        while not self._closing.is_set():
            for ready in select.select([self._listener, *self._clients], [], [], _POLL_S)[0]:
                with self._lock:
                    if ready is self._listener:
                        self._accept()
                    elif not self._answer(ready):
                        del self._clients[ready]
                        ready.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            client = self._listener.accept()[0]
            if self._plugged:
                self._clients[client] = bytearray()
            else:
                client.close()

    def _answer(self, client: socket.socket) -> bool:
        """Act on what has arrived; False once the connection is over."""
        try:
            received = client.recv(4096)
            if not (received and self._plugged):
                return False
            self._clients[client] += received
            client.sendall(self._consume(self._clients[client]))
        except OSError:
            return False
        return True

    def _consume_lcus(self, pending: bytearray) -> bytes:
        reply = b""
        while pending and not (pending[0] == 0xA0 and len(pending) < 4):
            if pending[0] == 0xA0:
                _, channel, state, checksum = pending[:4]
                del pending[:4]
                if checksum == (0xA0 + channel + state) % 256 and state < 2:
                    self._command(channel, bool(state))
            elif pending.pop(0) == 0xFF:
                reply += self._status()
        return reply

    def _status(self) -> bytes:
        if self._report == "text":
            return "".join(f"CH{n}:{'ON' if on else 'OFF'}\r\n" for n, on in self._states.items()).encode()
        return bytes(self._states.values()) if self._report == "bytes" else b""

    def _consume_numato(self, pending: bytearray) -> bytes:
        *lines, rest = pending.split(b"\r")
        pending[:] = rest
        reply = b""
        for line in lines:
            reply += line.strip(b"\n") + b"\n\r"
            match = re.fullmatch(rb"relay (on|off|read) ([0-9A-V])", line.strip())
            if match and (channel := int(match[2], 32) + 1) in self._states:
                if match[1] == b"read":
                    reply += b"on\n\r" if self._states[channel] else b"off\n\r"
                else:
                    self._command(channel, match[1] == b"on")
            reply += b">"
        return reply

    def _command(self, channel: int, on: bool) -> None:
        if channel in self._states and not self.stuck:
            self._move(channel, on)

    def _move(self, channel: int, on: bool) -> None:
        if self._states[channel] != on:
            self._states[channel] = on
            if self._on_change:
                self._on_change(channel, on)
