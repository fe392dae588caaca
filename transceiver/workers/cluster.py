"""A dask.distributed cluster. Tasks carry their data, so its workers need share no disk."""

import importlib.metadata
import logging
from collections.abc import Callable, Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack

import transceiver
from instruments.errors import InputError, MeasurementError
from transceiver.modem.errors import SchemeError
from transceiver.workers.base import POLL_S, Value, Workers

CONNECT_S = 5
_SETTINGS = {"distributed.admin.large-graph-warning-threshold": "1 TB"}  # a capture is a large task


class Cluster(Workers):
    """The scheduler at `address`, such as `tcp://host:8786`. It repeats the tasks of a worker that dies."""

    def __init__(self, address: str) -> None:
        try:
            import dask
            import distributed
        except ImportError:
            raise InputError(
                f'--scheduler needs {transceiver.DISTRIBUTION}[dask]: pip install "dask[distributed]"'
            ) from None
        self._name = f"the dask scheduler at {address}"
        with ExitStack() as stack:
            stack.enter_context(dask.config.set(_SETTINGS))
            log = logging.getLogger("distributed")  # its failures become one message of ours
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
            try:
                distributed.comm.get_address_host_port(address)
                # Kept even if it fails to start: left to the garbage collector, it would stall the exit.
                self._client = distributed.Client.__new__(distributed.Client)
                stack.callback(self._client.close)
                self._client.__init__(address, timeout=CONNECT_S, set_as_default=False)  # type: ignore[misc]
            except (ValueError, TypeError) as error:
                raise InputError(
                    f"--scheduler {address} is not an address like tcp://host:8786: {error}"
                ) from None
            except (OSError, RuntimeError):
                raise MeasurementError(
                    f"{self._name} did not answer within {CONNECT_S} s: check the address, and that it runs"
                ) from None
            self._check_workers()
            self.window = 2 * sum(self._client.nthreads().values()) + 2
            self._executor = self._client.get_executor(pure=False)
            self._cleanup = stack.pop_all()

    def submit(self, task: Callable[[], Value]) -> Future[Value]:
        self._require_connection()
        return self._executor.submit(task)

    def wait(self, futures: Collection[Future]) -> None:
        while not wait(futures, POLL_S, FIRST_COMPLETED).done:
            self._require_connection()

    def value(self, future: Future[Value]) -> Value:
        if future.cancelled():
            raise MeasurementError(f"{self._name} went away, or cancelled the work")
        error = future.exception()
        if error and not isinstance(error, InputError | SchemeError | MeasurementError):
            self._require_connection()
            raise MeasurementError(f"{self._name} failed a task: {type(error).__name__}: {error}")
        return future.result()

    def close(self) -> None:
        self._cleanup.close()

    def _require_connection(self) -> None:
        if self._client.status != "running":
            raise MeasurementError(f"{self._name} went away")

    def _check_workers(self) -> None:
        """Another version could give other numbers."""
        try:
            self._client.wait_for_workers(1, timeout=2 * CONNECT_S)
        except TimeoutError:
            raise MeasurementError(f"{self._name} has no workers: start some with `dask worker`") from None
        versions = self._client.run(importlib.metadata.version, transceiver.DISTRIBUTION, on_error="return")
        for worker, version in versions.items():
            if version != transceiver.__version__:
                found = f"version {version}" if isinstance(version, str) else "none"
                raise MeasurementError(
                    f"the dask worker {worker} needs {transceiver.DISTRIBUTION} {transceiver.__version__}, "
                    f"and has {found}"
                )
