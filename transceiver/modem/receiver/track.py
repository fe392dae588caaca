"""Following frames from training to training.

A frame is decoded between two anchors, its own training and the next one's. They fix its length, and so
the clock, and its gain at either end. This is the only stage that must run in order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernel import kernel
from .acquire import Lock
from .buffer import SampleBuffer
from .estimate import Estimate, absorb, empty_estimate, power
from .sounder import Sounder, advance, observe

_SIGNIFICANT = 25.0  # χ² of one degree: noise passes once in 3 million
_LEAST_MATCH_KEPT = 0.25  # of the last training's; less is a side lobe after a slip
_MAX_TURN_RAD = 1.5  # of the top line, between the prediction and the training
_CHANGED = 3.0  # errors this many times off the known noise mean another channel
_CLOCK_MEMORY = 4  # frames
_START, _STRETCH, _ANCHORS, _MATCH = range(4)


class Spans(NamedTuple):
    """Frames in the samples. `gains` `[frame, channel, 2]` scale `response` at this training and the next."""

    starts: NDArray[np.float64]  # [frame, channel]
    stretch: NDArray[np.float64]
    gains: NDArray[np.float64]
    response: NDArray[np.complex128]  # [frame, channel, path, line]
    noise: NDArray[np.float64]  # [frame, channel, line]
    distortion: NDArray[np.complex128]  # [frame, channel, window, line]


class Tracker:
    """Stands on one frame's training. `lost` turns true when the next is not where it should be."""

    def __init__(self, sounder: Sounder, buffer: SampleBuffer, lock: Lock, stretch: float) -> None:
        self._sounder, self._skew = sounder, lock.skew
        self._reach = sounder.reach + lock.skew.max()
        self._clock = np.array([lock.start, stretch, 1.0, 0.0])
        self.estimate = empty_estimate(sounder)
        self.estimate.gain[:] = 1
        self.lost = False
        for channel, skew in enumerate(lock.skew):
            tones = observe(
                sounder, buffer.samples[channel, : buffer.held], buffer.origin, lock.start + skew, stretch
            )
            absorb(sounder, self.estimate, channel, tones)

    @property
    def start(self) -> float:
        return float(self._clock[_START])

    @property
    def stretch(self) -> float:
        return float(self._clock[_STRETCH])

    @property
    def wanted_end(self) -> float:
        """How far the stream must reach to show the next training."""
        return self.start + self._sounder.frame * self.stretch + self._reach

    def follow(self, buffer: SampleBuffer, most: int) -> Spans:
        """Up to `most` frames whose next training has arrived."""
        spans = Spans._make(np.empty((most, *array.shape[1:]), array.dtype) for array in self.extrapolate())
        count, self.lost = _follow(
            self._sounder, self.estimate, self._clock, self._skew, buffer.samples, buffer.origin, buffer.held,
            buffer.end - self._reach, spans,
        )  # fmt: skip
        return Spans._make(array[:count] for array in spans)

    def extrapolate(self) -> Spans:
        """The frame that the tracker stands on, with the clock and gain that it last knew."""
        estimate = self.estimate
        gains = estimate.gain[:, None].repeat(2, axis=1)
        values = (
            self.start + self._skew,
            self.stretch,
            gains,
            estimate.response,
            estimate.noise,
            estimate.distortion,
        )
        return Spans._make(np.array([value]) for value in values)


@kernel
def _follow(
    sounder: Sounder, estimate: Estimate, clock: NDArray, skew: NDArray, samples: NDArray, origin: int,
    held: int, last_start: float, spans: Spans,
) -> tuple[int, bool]:  # fmt: skip
    channels = len(skew)
    tones = np.empty_like(estimate.expected)
    for frame in range(len(spans.stretch)):
        start, stretch = clock[_START], clock[_STRETCH]
        due = start + sounder.frame * stretch
        if due > last_start:
            return frame, False
        for channel in range(channels):
            _copy(
                observe(sounder, samples[channel, :held], origin, due + skew[channel], stretch),
                tones[channel],
            )
        angle = _align(sounder.lines, estimate, tones)
        match = 0.0
        for channel in range(channels):
            match = max(match, _compare(estimate, channel, tones[channel])[0])
        if abs(angle) * sounder.lines[-1] > _MAX_TURN_RAD or match < max(
            _SIGNIFICANT, _LEAST_MATCH_KEPT * clock[_MATCH]
        ):
            return frame, True

        clock[_START], clock[_MATCH] = due + angle / (2 * np.pi) * sounder.window * stretch, match
        spans.stretch[frame] = (clock[_START] - start) / sounder.frame
        clock[_STRETCH] += (spans.stretch[frame] - stretch) / min(clock[_ANCHORS], _CLOCK_MEMORY)
        clock[_ANCHORS] += 1
        for channel in range(channels):
            before = estimate.gain[channel]
            _, gain, surprise = _compare(estimate, channel, tones[channel])
            if not 1 / _CHANGED < surprise < _CHANGED:
                before = before / gain if gain > 0.1 * before else 1.0
                gain, estimate.trainings[channel] = 1.0, 0
            estimate.gain[channel] = gain
            absorb(sounder, estimate, channel, tones[channel])
            spans.starts[frame, channel] = start + skew[channel]
            spans.gains[frame, channel, 0], spans.gains[frame, channel, 1] = before, gain
            _copy(estimate.response[channel], spans.response[frame, channel])
            _copy(estimate.distortion[channel], spans.distortion[frame, channel])
        _copy(estimate.noise, spans.noise[frame])
    return len(spans.stretch), False


@kernel
def _copy(source: NDArray, target: NDArray) -> None:
    """`target[:] = source` for two axes, which numba compiles far more slowly."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            target[row, column] = source[row, column]


@kernel(fastmath=True)
def _align(lines: NDArray, estimate: Estimate, tones: NDArray) -> float:
    """Undo the tones' delay, found by Newton's method; returns it as an angle per line."""
    channels, windows, count = tones.shape
    cross = np.zeros(count, np.complex128)
    for channel in range(channels):
        for window in range(windows):
            for line in range(count):
                weight = estimate.gain[channel] / estimate.noise[channel, line]
                cross[line] += (
                    tones[channel, window, line]
                    * estimate.expected[channel, window, line].conjugate()
                    * weight
                )
    angle = 0.0
    for _ in range(8):
        slope, bend, size = 0.0, 0.0, 0.0
        for line in range(count):
            slope -= lines[line] * cross[line].imag
            bend += lines[line] ** 2 * cross[line].real
            size += lines[line] ** 2 * np.sqrt(power(cross[line]))
        step = slope / max(bend, 0.5 * size, 1e-300)
        angle += step
        if abs(step) * lines[-1] < 0.02:
            break
        advance(cross, lines, step)
    for channel in range(channels):
        for window in range(windows):
            advance(tones[channel, window], lines, angle)
    return angle


@kernel(fastmath=True)
def _compare(estimate: Estimate, channel: int, tones: NDArray) -> tuple[float, float, float]:
    """How surely the tones are the expected ones (as a χ²), their gain, and their error over the noise."""
    cross, seen, expected = 0.0, 1e-300, 1e-300
    for window in range(tones.shape[0]):
        for line in range(tones.shape[1]):
            weight, tone = 1 / estimate.noise[channel, line], estimate.expected[channel, window, line]
            cross += weight * (tones[window, line] * tone.conjugate()).real
            seen += weight * power(tones[window, line])
            expected += weight * power(tone)
    gain = max(cross / expected, 1e-3) if expected > _SIGNIFICANT else estimate.gain[channel]
    surprise = (seen - 2 * gain * cross + gain**2 * expected) / tones.size
    return 2 * tones.size * (max(cross, 0.0) / seen) * (cross / expected), gain, surprise
