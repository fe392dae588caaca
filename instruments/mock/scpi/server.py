"""Serves an emulator on a loopback socket, as an instrument's raw SCPI port."""

import select
import socket
import threading
from contextlib import suppress
from typing import Self

from instruments.errors import InputError
from instruments.mock.scpi.emulator import Emulator
from instruments.mock.scpi.syntax import MessageReader

HOST = "127.0.0.1"
JOINED_REPLY_BYTES = 1 << 16  # a smaller reply leaves in one piece


class Server:
    """Listens on 127.0.0.1 from construction until `close`. Port 0 takes any free one."""

    def __init__(self, emulator: Emulator, port: int = 0) -> None:
        self.emulator = emulator
        try:
            self._listener = socket.create_server((HOST, port))
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on port {port}: {error}") from None
        self.port: int = self._listener.getsockname()[1]
        self.resource = f"TCPIP::{HOST}::{self.port}::SOCKET"
        self._clients: set[socket.socket] = set()
        self._closed = False
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        with suppress(OSError):  # wakes `accept` on every platform
            socket.create_connection((HOST, self.port), timeout=1).close()
        self._acceptor.join(1)
        self._listener.close()
        for client in list(self._clients):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        while not self._closed:
            with suppress(OSError):
                client, _ = self._listener.accept()
                self._clients.add(client)
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        boots = self.emulator.boots

        def receive() -> bytes:
            if hasattr(socket, "TCP_QUICKACK"):  # or a pyvisa-py client stalls 40 ms after each write
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            return client.recv(1 << 18)

        def interrupted() -> bool:
            """Whether the client sent a device clear. Raises once it has gone."""
            if select.select([client], [], [], 0)[0]:
                reader.fill()
            if self._closed or boots != self.emulator.boots:
                raise ConnectionError
            return self.emulator.device_clear is not None and reader.skip_to(self.emulator.device_clear)

        reader = MessageReader(receive)
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while not self._closed:
                units = reader.read()
                if boots != self.emulator.boots:
                    break
                reply = self.emulator.execute(units, interrupted)
                for part in [b"".join(reply)] if sum(map(len, reply)) < JOINED_REPLY_BYTES else reply:
                    client.sendall(part)
        self._clients.discard(client)
