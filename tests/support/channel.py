"""A scope's record of a modem's waveform, made with NumPy and SciPy alone."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.signal import resample_poly
from scipy.special import erfc

from transceiver.modem import Modem, ModemSettings

FPGA = {
    "bandwidth_hz": 4.375e6,
    "fft_size": 64,
    "subcarriers": 28,
    "first_subcarrier": 3,
    "prefix": 8,
    "suffix": 8,
    "pilot_subcarrier": 22,
}
TWO_CHANNELS = {"bandwidth_hz": 70e6, "fft_size": 400, "subcarriers": 112, "prefix": 24, "spatial": "sdm"}
CAP = {"carrier": "cap", "bandwidth_hz": 18e6}


def modem_of(base=FPGA, seed=1, **changes):
    return Modem(ModemSettings(**{**base, **changes}), seed)


def record(
    modem, rate_hz, frames, *, snr_db=None, sfo_ppm=0.0, start=0.37, skew_s=0.0, response=None, seed=0
):
    """`frames` frames of the loop, from `start` frames in. `response(f)` is `[tx, f]` or `[rx, tx, f]`."""
    wave = modem.waveform
    period = wave.samples
    if response is not None:
        gain = response(np.fft.rfftfreq(period.shape[1], 1 / wave.sample_rate_hz))
        spectrum = gain * np.fft.rfft(period)
        period = np.fft.irfft(spectrum.sum(axis=1) if gain.ndim == 3 else spectrum, period.shape[1])
    count = round(frames * modem.frame_duration_s * rate_hz / (1 + sfo_ppm * 1e-6))
    times = start * modem.frame_samples + np.arange(count) * wave.sample_rate_hz / rate_hz * (
        1 + sfo_ppm * 1e-6
    )
    if rate_hz == wave.sample_rate_hz and not sfo_ppm and not skew_s:
        samples = period.take(np.rint(times).astype(int), axis=1, mode="wrap")
    else:
        cutoff = 1.3 if modem.carrier.top_hz > 0.35 * wave.sample_rate_hz else 1.0
        samples = np.array(
            [
                _dac(row, times - index * skew_s * wave.sample_rate_hz, cutoff)
                for index, row in enumerate(period)
            ]
        )
    if snr_db is not None:
        deviation = np.sqrt(wave.cell_density_per_hz * rate_hz / 2 / 10 ** (snr_db / 10))
        samples += deviation * np.random.default_rng(seed).standard_normal(samples.shape)
    return samples


def _dac(period, times, cutoff):
    """A smooth reconstruction, short in time, with its edge at `cutoff` times the Nyquist frequency."""
    up, pad = 6, 32
    taps = np.arange(-6 * up, 6 * up + 1) / up
    kernel = cutoff * np.sinc(cutoff * taps) * np.kaiser(len(taps), 6) / up
    fine = resample_poly(np.pad(period, pad, "wrap"), up, 1, window=kernel)
    return make_interp_spline(np.arange(len(fine)), fine, 3)((times % len(period) + pad) * up)


def qam_ber(order, snr_db):
    """Exact BER of Gray-coded rectangular QAM (Cho and Yoon, IEEE Trans. Commun. 50(7), 2002)."""
    bits = order.bit_length() - 1
    sides = 2 ** ((bits + 1) // 2), 2 ** (bits // 2)
    distance = np.sqrt(3 * 10 ** (snr_db / 10) / (sides[0] ** 2 + sides[1] ** 2 - 2))
    total = 0.0
    for side in sides:
        for k in range(1, side.bit_length()):
            for i in range(int((1 - 2.0**-k) * side)):
                ratio = i * 2 ** (k - 1) / side
                total += (
                    (-1) ** int(ratio)
                    * (2 ** (k - 1) - int(ratio + 0.5))
                    * erfc((2 * i + 1) * distance)
                    / side
                )
    return total / bits
