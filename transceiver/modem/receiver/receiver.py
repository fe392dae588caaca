"""The one receiver, for records and for endless streams."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import SchemeError
from ..frame import FrameLayout
from ..modem import Modem
from .acquire import Acquirer, Lock
from .buffer import SampleBuffer, as_samples
from .clock import ClockEstimator, lone_stretch
from .decoder import Batch, Decoder
from .sounder import build_sounder
from .track import Spans, Tracker

MAX_FRAME_SAMPLES = 2**28
_BATCH_CELLS = 200_000  # enough to hide Python's share, few enough to stay in the cache
_INLINE_FRAMES = 2  # too few to hand to a thread
_HEAP_BYTES = 30 * 2**20
Result = TypeVar("Result")


@dataclass(slots=True)
class Frame:
    """One decoded frame.

    `number` counts frame periods from the first frame found, so a gap in it is a loss. `cells` are the
    equalised cells, `[stream, time, carrier]`.
    """

    number: int
    start_sample: float
    sfo_ppm: float
    cells: NDArray[np.complex64] = field(repr=False)
    _labels: NDArray[np.int64] = field(repr=False)
    _layout: FrameLayout = field(repr=False)

    @property
    def bits(self) -> NDArray[np.uint8]:
        return self._layout.to_bits(self._labels)


class Receiver:
    """Feed it chunks `[channel, sample]`, get frames. It never sees the sent bits.

    A frame comes out once the next one's training has arrived, or at `finish`. The bits depend neither on
    how the stream is cut nor on `threads`.
    """

    def __init__(self, modem: Modem, sample_rate_hz: float, threads: int = 1) -> None:
        lowest_hz = 2 * modem.carrier.top_hz
        if not lowest_hz < sample_rate_hz <= MAX_FRAME_SAMPLES / modem.frame_duration_s:
            raise SchemeError(
                f"a sample rate of {sample_rate_hz:.6g} Hz does not suit this scheme: it must be above "
                f"{lowest_hz:.6g} Hz, twice the highest frequency, "
                f"and {MAX_FRAME_SAMPLES} samples must span a frame"
            )
        self.modem, self.sample_rate_hz = modem, sample_rate_hz
        self._decoder = Decoder(modem, sample_rate_hz)
        self._sounder = build_sounder(modem, self._decoder.demodulator, sample_rate_hz)
        # A frame is whole if no more than this is cut off, which covers doubt about its timing.
        self._tolerance = (modem.carrier.guard_s / 4 + 0.25 / modem.carrier.top_hz) * sample_rate_hz
        self.acquirer = Acquirer(self._sounder, self._tolerance)
        self.estimator = None
        if modem.settings.clock_estimator != "auto":
            self.estimator = ClockEstimator(self._sounder, self._decoder, self.acquirer)
        self._buffer = SampleBuffer(modem.channels)
        self._tracker: Tracker | None = None
        self._partial: Lock | None = None  # the tracker's lock, while that lacks a channel
        self._stretch: float | None = None
        self._batch_frames = max(1, _BATCH_CELLS // (modem.channels * modem.layout.pilots.size))
        # Having freed one large block, glibc keeps a batch's arrays for the next instead of unmapping them.
        np.empty(_HEAP_BYTES, np.uint8)
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, "receiver") if threads > 1 else None
        self._wanted_end = self.acquirer.wanted_end
        self._finished = False
        self._last: tuple[int, float, float] | None = None  # number, start, length
        self._lost_before = 0
        self.frames_found = 0

    @property
    def samples(self) -> int:
        """How many it has been fed, per channel."""
        return self._buffer.end

    @property
    def locked(self) -> bool:
        return self._tracker is not None

    @property
    def frames_lost(self) -> int:
        """Whole frames due and not decoded; as the waveform loops, at either end of the stream too."""
        if self._last is None:
            return 0
        number, start, length = self._last
        searched = self.samples - self._sounder.reach if self._finished else self._position
        after = max(math.floor((searched - start) / length + 1e-3) - 1, 0)
        return self._lost_before + number + 1 - self.frames_found + after

    def feed(self, chunk: NDArray) -> list[Frame]:
        """The frames that this chunk completes."""
        return [frame for frames, _ in self.process(chunk, _nothing) for frame in frames]

    def finish(self) -> list[Frame]:
        """The last frames of a stream that has ended."""
        return [frame for frames, _ in self.process(None, _nothing) for frame in frames]

    def process(
        self, chunk: NDArray | None, inspect: Callable[[Batch], Result]
    ) -> Iterator[tuple[list[Frame], Result]]:
        """`feed`, or with None `finish`, a batch at a time. `inspect` runs in the decoding thread."""
        if self._finished:
            raise SchemeError("this receiver's stream has finished: make a new Receiver")
        if chunk is None:
            self._finished = True
        else:
            # A long chunk is read in place, once a copy of its head has carried the receiver over the seam.
            samples = as_samples(chunk, self.modem.channels)
            head = (
                math.ceil(self.acquirer.history + 1.3 * self._sounder.frame + self._sounder.reach)
                if self.samples
                else 0
            )
            if samples.shape[1] > 4 * head:
                self._buffer.append(samples[:, :head])
                yield from self._advance(inspect)
                self._buffer.extend(samples, head)
            else:
                self._buffer.append(samples)
        yield from self._advance(inspect)
        if self._finished and self._pool:
            self._pool.shutdown()

    def _advance(self, inspect: Callable[[Batch], Result]) -> Iterator[tuple[list[Frame], Result]]:
        if self._buffer.held and (self._finished or self._buffer.end >= self._wanted_end):
            for decoded in self._decode_all(inspect):
                if decoded is not None:
                    yield self._frames(decoded[0]), decoded[1]
            self._wanted_end = (self._tracker or self.acquirer).wanted_end
        self._buffer.release(math.floor(self._position - self.acquirer.history))

    @property
    def _position(self) -> float:
        return self._tracker.start if self._tracker else self.acquirer.cursor

    def _decode_all(self, inspect: Callable[[Batch], Result]) -> Iterator[tuple[Batch, Result] | None]:
        def work(spans: Spans, timed: bool, suspect: bool) -> tuple[Batch, Result] | None:
            batch = self._decoder.decode(self._buffer, spans)
            batch.timed = timed
            return None if suspect and self._decoder.ends_early(batch) else (batch, inspect(batch))

        running: deque[Future] = deque()
        for spans, timed, suspect in self._find_spans():
            if self.estimator:
                spans = self.estimator.retime(self._buffer, spans, timed)
            if self._pool is None or (not running and len(spans.stretch) <= _INLINE_FRAMES):
                yield work(spans, timed, suspect)
                continue
            running.append(self._pool.submit(work, spans, timed, suspect))
            if len(running) > self._threads + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()

    def _find_spans(self) -> Iterator[tuple[Spans, bool, bool]]:
        """Frames in order; whether the next training timed them; and whether it was due and missing."""
        buffer = self._buffer
        share = self._share((buffer.end - self._position) / self._sounder.frame)
        while True:
            if self._tracker is None:
                lock = self.acquirer.search(buffer, self._finished)
                if lock is None:
                    return
                stretch = (
                    lock.stretch or self._stretch or lone_stretch(self._sounder, self._decoder, buffer, lock)
                )
                # The search timed the training's middle, and went back to the start by the nominal clock.
                start = lock.start - (stretch - 1) * self._sounder.centres.mean()
                self._tracker = self._track(replace(lock, start=start), stretch)
            tracker, partial = self._tracker, self._partial
            start, most = tracker.start, 1 if partial else share
            spans = tracker.follow(buffer, most)
            if len(spans.stretch):
                self._stretch = tracker.stretch
                if partial:
                    lock = self.acquirer.find_skews(buffer, replace(partial, start=start))
                    if lock.unseen != partial.unseen:
                        self._tracker = self._track(lock, tracker.stretch)
                        continue
                yield spans, True, False
            if len(spans.stretch) == most:
                continue
            if not (tracker.lost or self._finished):
                return
            last = tracker.extrapolate()
            if last.starts.max() + self._sounder.frame * tracker.stretch <= buffer.end + self._tolerance:
                yield last, False, tracker.lost
            self.acquirer.cursor, self._tracker = (
                tracker.start + self._sounder.reach + self._sounder.section,
                None,
            )
            if not tracker.lost:
                return

    def _share(self, frames: float) -> int:
        """The size of equal batches that give every thread as many."""
        batches = self._threads * math.ceil(max(frames, 1) / self._batch_frames / self._threads)
        size = max(math.ceil(frames / batches), 1)
        return size if self._batch_frames < 8 else size + -size % 4  # SciPy transforms four rows at a time

    def _track(self, lock: Lock, stretch: float) -> Tracker:
        self._partial = lock if lock.unseen else None
        return Tracker(self._sounder, self._buffer, lock, stretch)

    def _frames(self, batch: Batch) -> list[Frame]:
        frames = []
        starts, lengths = (
            batch.spans.starts.min(axis=1).tolist(),
            (batch.spans.stretch * self._sounder.frame).tolist(),
        )
        offsets_ppm, cells = (batch.clock_offset * 1e6).tolist(), batch.cells.swapaxes(2, 3)
        for index, (start, length) in enumerate(zip(starts, lengths, strict=True)):
            if self._last is None:
                number, self._lost_before = 0, max(math.floor(start / length), 0)
            else:
                number = self._last[0] + max(1, round((start - self._last[1]) / self._last[2]))
            self._last = number, start, length
            frames.append(
                Frame(number, start, offsets_ppm[index], cells[index], batch.labels[index], self.modem.layout)
            )
        self.frames_found += len(frames)
        return frames


def _nothing(batch: Batch) -> None:
    return None
