"""What the local cores and a cluster have in common."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from typing import Self, TypeVar

Value = TypeVar("Value")

POLL_S = 0.2  # Windows delivers Ctrl-C only between waits


class Workers(ABC):
    """Runs tasks: picklable callables without arguments, which may be run twice if a worker is lost.

    Keep about `window` of them submitted, and call `wait` until they are done.
    """

    window: int

    @abstractmethod
    def submit(self, task: Callable[[], Value]) -> Future[Value]:
        """Queues a task. Cancelling its future withdraws it."""

    @abstractmethod
    def wait(self, futures: Collection[Future]) -> None:
        """Returns when one of `futures` is done."""

    def value(self, future: Future[Value]) -> Value:
        """What a finished task returned. Raises what it raised."""
        return future.result()

    @abstractmethod
    def close(self) -> None:
        """Abandons whatever is unfinished."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def in_order(self, tasks: Iterable[Callable[[], Value]]) -> Iterator[Value]:
        """Each task's value. At most `window` tasks are drawn ahead, which bounds the memory."""
        pending: deque[Future[Value]] = deque()
        for task in tasks:
            pending.append(self.submit(task))
            if len(pending) >= self.window:
                self.wait([pending[0]])
                yield self.value(pending.popleft())
        for future in pending:
            self.wait([future])
            yield self.value(future)
