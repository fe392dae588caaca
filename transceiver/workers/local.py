"""This machine's cores: the calling thread, and a helper process for each other core.

Unlike `multiprocessing` on Windows, a helper does not import the user's script, which therefore needs no
`__main__` guard. The caller works from the start, so a short job never waits for a helper to load.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from instruments.errors import InputError
from transceiver.workers.base import POLL_S, Value, Workers

MAX_WORKERS = 256
_STAGGER_S = 0.1  # between the helpers' starts, so that a short job does not pay for all of them


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Cores(Workers):
    """`count` cores, by default all. The task of a helper that dies goes to another core."""

    def __init__(self, count: int | None = None) -> None:
        if count is None:
            count = min(usable_cores(), MAX_WORKERS)
        if not (isinstance(count, int) and 1 <= count <= MAX_WORKERS):
            raise InputError(f"workers: give from 1 to {MAX_WORKERS}, not {count}")
        self.window = 1 if count == 1 else 3 * count
        self._queue: SimpleQueue[tuple[Future, Callable[[], Any]]] = SimpleQueue()
        self._closed = threading.Event()
        self._starting = threading.Lock()
        self._helpers: list[subprocess.Popen[bytes]] = []
        for index in range(1, count):
            threading.Thread(target=self._serve, args=(index * _STAGGER_S,), daemon=True).start()

    def submit(self, task: Callable[[], Value]) -> Future[Value]:
        future: Future[Value] = Future()
        self._queue.put((future, task))
        return future

    def wait(self, futures: Collection[Future]) -> None:
        while not any(future.done() for future in futures):
            try:
                future, task = self._queue.get_nowait()
            except Empty:
                wait(futures, POLL_S, FIRST_COMPLETED)
                continue
            if not future.cancelled():
                future.set_result(task())

    def close(self) -> None:
        with self._starting:
            self._closed.set()
        for helper in self._helpers:
            helper.kill()
            helper.wait()

    def _serve(self, delay_s: float) -> None:
        """Starts one helper, and passes tasks to it until it or this pool ends."""
        self._closed.wait(delay_s)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            with self._starting:
                if self._closed.is_set():
                    return
                self._helpers.append(helper := _start_helper())
            with helper:
                assert helper.stdout is not None
                pickle.load(helper.stdout)  # it is ready
                while not self._closed.is_set():
                    with suppress(Empty):
                        self._pass_on(helper, *self._queue.get(timeout=POLL_S))

    def _pass_on(self, helper: subprocess.Popen[bytes], future: Future, task: Callable[[], Any]) -> None:
        assert helper.stdin is not None and helper.stdout is not None
        if future.cancelled():
            return
        try:
            helper.stdin.write(pickle.dumps(task))
            helper.stdin.flush()
            value = pickle.load(helper.stdout)
        except Exception:  # the caller will run it, and so raise any error with its own traceback
            self._queue.put((future, task))
            raise EOFError from None
        with suppress(InvalidStateError):  # cancelled meanwhile
            future.set_result(value)


def _start_helper() -> subprocess.Popen[bytes]:
    """In a process group of its own, so that Ctrl-C reaches the caller alone."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "transceiver.workers.helper"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
