"""The part of an endless stream that the receiver still needs."""

import numpy as np
from numpy.typing import NDArray

from ..errors import SchemeError

_LARGEST = 1e15  # squares must fit a float32


def as_samples(chunk: NDArray, channels: int) -> NDArray:
    """`chunk` as contiguous `[channel, sample]` int16 or float32, the two types that the kernels take."""
    chunk = np.asarray(chunk)
    if chunk.ndim == 1:
        chunk = chunk[None]
    if chunk.dtype.kind not in "iuf":
        raise SchemeError(f"samples must be real numbers, not {chunk.dtype}")
    if chunk.ndim != 2 or len(chunk) != channels:
        raise SchemeError(
            f"the scheme needs samples as [{channels} channels, sample], not {list(chunk.shape)}"
        )
    if (
        chunk.dtype.kind == "f"
        and chunk.size
        and not -_LARGEST < float(chunk.min()) <= float(chunk.max()) < _LARGEST
    ):
        raise SchemeError(f"the samples hold NaN, an infinity or a value beyond {_LARGEST:g}")
    samples = np.ascontiguousarray(chunk, np.int16 if np.can_cast(chunk.dtype, np.int16) else np.float32)
    return samples if samples.flags.writeable and samples.flags.aligned else samples.copy()


class SampleBuffer:
    """`samples[:, :held]` are samples `origin` to `end` of the stream."""

    def __init__(self, channels: int) -> None:
        self.samples: NDArray = np.empty((channels, 0), np.int16)
        self.origin = self.held = 0
        self._needed_from = 0
        self._own: NDArray | None = None  # our storage, while `samples` is the caller's

    @property
    def end(self) -> int:
        return self.origin + self.held

    def append(self, chunk: NDArray) -> None:
        count = chunk.shape[1]
        dtype = np.result_type(self.samples, chunk)
        if self.held + count > self.samples.shape[1] or dtype != self.samples.dtype:
            self._compact(count, dtype)
        self.samples[:, self.held : self.held + count] = chunk
        self.held += count

    def extend(self, chunk: NDArray, appended: int) -> None:
        """The rest of a chunk whose head is here already; not copied if it holds all that is needed."""
        if self._needed_from >= self.end - appended:
            self.origin, self.held = self.end - appended, chunk.shape[1]
            self._own, self.samples = self.samples, chunk
        else:
            self.append(chunk[:, appended:])

    def release(self, needed_from: int) -> None:
        """Let go of the caller's array, and of the samples before `needed_from`."""
        self._needed_from = min(max(needed_from, self.origin), self.end)
        if self._own is not None:
            self._compact(0, self.samples.dtype)

    def _compact(self, room: int, dtype: np.dtype) -> None:
        kept = self.samples[:, self._needed_from - self.origin : self.held]
        self.origin, self.held = self._needed_from, kept.shape[1]
        if self._own is not None:
            self.samples, self._own = self._own, None
        size = 2 * self.held + room
        if size > self.samples.shape[1] or dtype != self.samples.dtype:
            self.samples = np.empty((len(kept), size + room), dtype)
        self.samples[:, : self.held] = kept
