"""A plain, vectorised NumPy and SciPy receiver for `fpga-sfo`: the baseline.

It works in float32, has no loop over frames, and interpolates only the samples that the FFT needs.
"""

import numpy as np
import scipy.fft
import scipy.signal

from transceiver.modem import Modem


class NumpyReceiver:
    """It takes only tables from `modem`. The rate must be a multiple of the modem's."""

    def __init__(self, modem: Modem, rate_hz: float) -> None:
        carrier, up = modem.carrier, round(rate_hz / modem.sample_rate_hz)
        self._trainings, self._bins = carrier.training_symbols, carrier.bins
        self._frame = up * modem.frame_samples
        head = modem.waveform.samples[0, : self._trainings * carrier.symbol_samples]
        self._template = scipy.signal.resample_poly(head, up, 1)[::-1].astype(np.float32)
        self._training = modem.matlab_variables()["cells"][0, : self._trainings].astype(np.complex64)
        symbols = np.arange(self._trainings + modem.data_symbols)[:, None] * carrier.symbol_samples
        self._windows = (up * (symbols + carrier.prefix) + np.arange(up * carrier.fft_size)).astype(
            np.float32
        )

        labels = np.arange(16)
        points = modem.code.map(np.tile(labels, (1, len(self._bins), 1)))[0, 0, 0]
        self._labels = np.zeros((4, 4), np.uint8)
        self._labels[_level(points.real), _level(points.imag)] = labels
        self._sent = modem.sent_labels.swapaxes(1, 2).astype(np.uint8)
        self._is_data = modem.layout.valid.T

    def __call__(self, codes: np.ndarray) -> tuple[int, int]:
        """Bit errors and bits."""
        samples = codes.astype(np.float32)
        samples -= samples.mean()

        match = np.abs(scipy.signal.oaconvolve(samples, self._template, "valid"))
        peaks, _ = scipy.signal.find_peaks(match, height=0.7 * match.max(), distance=0.9 * self._frame)
        length, first = np.polyfit(np.arange(len(peaks)), peaks, 1)
        starts = first + length * np.arange(int((len(samples) - 1 - first) / length))

        times = self._windows * np.float32(length / self._frame) + (starts % 1).astype("f4")[:, None, None]
        whole = np.floor(times)
        index = whole.astype(np.intp) + np.floor(starts).astype(np.intp)[:, None, None]
        before = samples[index]
        windows = before + (samples[1:][index] - before) * (times - whole)

        cells = scipy.fft.rfft(windows)[..., self._bins]
        channel = (cells[:, : self._trainings] / self._training).mean(axis=1, keepdims=True)
        data = cells[:, self._trainings :] * (1 / channel)
        labels = self._labels[_level(data.real), _level(data.imag)]

        number = (labels[0] != self._sent).sum(axis=(1, 2)).argmin()
        sent = self._sent[(number + np.arange(len(labels))) % len(self._sent)]
        errors = np.bitwise_count((labels ^ sent) * self._is_data).sum()
        return int(errors), 4 * len(labels) * int(self._is_data.sum())


def _level(values: np.ndarray) -> np.ndarray:
    """Which of unit-power 16-QAM's four levels is nearest."""
    return (values * (10**0.5 / 2) + 2).clip(0, 3).astype(np.intp)
