"""OFDM from a scope's samples: resample each symbol's window, FFT, equalise."""

import math

import numpy as np
import scipy.fft
from numba import njit
from numpy.typing import NDArray

from ..spatial import zero_forcing
from .base import Demodulator, Placement
from .ofdm import Ofdm
from .resample import design_table, resample_windows

_OVERSAMPLING = 3.2  # points per cycle of the top subcarrier: room for a short filter


class OfdmDemodulator(Demodulator):
    """Each window is centred on a whole sample, and a phase turn makes up the fraction.

    That is exact for a cyclic signal, and at the generator's own rate it leaves the samples untouched.
    """

    def __init__(self, carrier: Ofdm, sample_rate_hz: float, data_symbols: int) -> None:
        self._carrier = carrier
        self._window = sample_rate_hz / carrier.cell_bandwidth_hz  # in scope samples
        top = int(carrier.bins[-1])
        wanted = scipy.fft.next_fast_len(math.ceil(_OVERSAMPLING * top), real=True)
        self.points = min(wanted, max(round(self._window), 2 * top + 1))
        step = self._window / self.points if self.points == wanted else 1.0
        self.table = design_table(step, top / self._window)
        # Without a guard, the points must lie evenly about the generator's samples.
        middle = (self.points - 1) / 2 - self.points // 2
        sent_middle = (carrier.fft_size - 1) / 2 - carrier.fft_size // 2
        self.lead = (middle / self.points - sent_middle / carrier.fft_size) * self._window
        self._centres = carrier.symbol_times_s(data_symbols) * sample_rate_hz
        to_centre = np.exp(2j * np.pi * carrier.bins * (self.points // 2) / self.points) / self.points
        self._to_cell = to_centre / carrier.turn

    def demodulate(self, placement: Placement, matrices: NDArray) -> tuple[NDArray, NDArray]:
        return self.demodulate_with(placement, matrices, "resample")

    def demodulate_with(
        self, placement: Placement, matrices: NDArray, compensation: str
    ) -> tuple[NDArray, NDArray]:
        """`demodulate`, with any `modem.clock_compensation`."""
        frames, channels = placement.starts.shape
        windows = np.empty((frames, channels, len(self._centres), self.points), np.float32)
        turns = np.empty(windows.shape[:3], np.float32)
        moved = placement.stretch if compensation == "resample" else np.ones(frames)
        turned = moved if compensation == "none" else placement.stretch
        if compensation == "interpolation":
            self._interpolate(placement, windows)
            turns[:] = 2 * np.pi * self.lead / self._window
        else:
            _cut_windows(
                placement.samples, placement.origin, placement.held, placement.starts, moved, turned,
                self._centres, self.lead, self._window, self.table, windows, turns,
            )  # fmt: skip
        equaliser, snr = zero_forcing(placement.response, placement.noise, matrices)
        cells = np.empty((frames, channels, len(self._to_cell), len(self._centres)), np.complex64)
        _equalise(
            scipy.fft.rfft(windows).view(np.float32), self._carrier.bins[0], turns,
            np.ascontiguousarray(equaliser * self._to_cell, np.complex64), placement.ramp, cells.view(np.float32),
        )  # fmt: skip
        return cells, np.ascontiguousarray(snr, np.float32)

    def _interpolate(self, placement: Placement, windows: NDArray) -> None:
        """Paper 001's time-domain baseline: sample on the scope's clock, then a five-point Lagrange fit."""
        step = self._window / self.points
        offsets = np.arange(self.points) - self.points // 2
        nodes = np.arange(-2, 3)
        for (frame, channel), start in np.ndenumerate(placement.starts):
            wanted = (
                (self._centres[:, None] / step + offsets) * placement.stretch[frame] - self.lead / step + 2
            )
            nearest = np.rint(wanted).astype(int)
            uniform = np.empty((1, nearest.max() + 3), np.float32)
            samples = placement.samples[channel, : placement.held]
            resample_windows(
                samples, placement.origin, np.array([start - 2 * step]), step, self.table, uniform
            )
            windows[frame, channel] = 0
            for node in nodes:
                others = nodes[nodes != node]
                basis = np.prod(((wanted - nearest)[..., None] - others) / (node - others), axis=-1)
                windows[frame, channel] += basis * uniform[0, nearest + node]


@njit(cache=True, nogil=True)
def _cut_windows(
    samples: NDArray, origin: int, held: int, starts: NDArray, moved: NDArray, turned: NDArray,
    centres: NDArray, lead: float, window: float, table: NDArray, windows: NDArray, turns: NDArray,
) -> None:  # fmt: skip
    """Windows follow the stretch `moved`; `turns` get the phase per subcarrier that `turned` still needs."""
    frames, channels, symbols, points = windows.shape
    firsts = np.empty(symbols)
    for frame in range(frames):
        step = window * moved[frame] / points
        for channel in range(channels):
            start = starts[frame, channel]
            for time in range(symbols):
                snapped = np.floor(start + centres[time] * moved[frame] - lead + 0.5)
                firsts[time] = snapped - (points // 2) * step
                lag = (start - snapped) + centres[time] * turned[frame]
                turns[frame, channel, time] = 2 * np.pi * lag / (window * turned[frame])
            resample_windows(samples[channel, :held], origin, firsts, step, table, windows[frame, channel])


@njit(cache=True, nogil=True, fastmath=True)
def _equalise(
    spectra: NDArray, first_bin: int, turns: NDArray, equaliser: NDArray, ramp: NDArray, cells: NDArray
) -> None:
    """cells[branch, k, t] = ramp · Σ equaliser[branch, path, k] · spectra[path, t, k] · exp(j k turns[path, t]).

    `spectra` and `cells` are float32 views of complex arrays.
    """
    frames, channels, symbols = turns.shape
    paths, carriers = equaliser.shape[2:]
    step_re, step_im, turn_re, turn_im, re, im = np.empty((6, symbols), np.float32)
    cells[:] = 0
    for frame in range(frames):
        for channel in range(channels):
            for t in range(symbols):
                angle = turns[frame, channel, t]
                step_re[t], step_im[t] = math.cos(angle), math.sin(angle)
                turn_re[t], turn_im[t] = 1, 0
            spectrum = spectra[frame, channel]
            for k in range(first_bin + carriers):
                if k >= first_bin:
                    for t in range(symbols):
                        re[t], im[t] = spectrum[t, 2 * k], spectrum[t, 2 * k + 1]
                    for t in range(symbols):
                        re[t], im[t] = (
                            re[t] * turn_re[t] - im[t] * turn_im[t],
                            re[t] * turn_im[t] + im[t] * turn_re[t],
                        )
                    for path in range(paths):
                        branch = channel if paths == 1 else path
                        tap = equaliser[frame, branch, channel % paths, k - first_bin]
                        row, gain = cells[frame, branch, k - first_bin], ramp[frame, branch]
                        for t in range(symbols):
                            row[2 * t] += gain[t] * (re[t] * tap.real - im[t] * tap.imag)
                            row[2 * t + 1] += gain[t] * (re[t] * tap.imag + im[t] * tap.real)
                for t in range(symbols):
                    turn_re[t], turn_im[t] = (
                        turn_re[t] * step_re[t] - turn_im[t] * step_im[t],
                        turn_re[t] * step_im[t] + turn_im[t] * step_re[t],
                    )
