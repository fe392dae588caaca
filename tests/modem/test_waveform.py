import numpy as np
import pytest
from scipy.signal import max_len_seq, welch
from support.channel import CAP, FPGA, TWO_CHANNELS, modem_of

from transceiver.modem import Modem, ModemSettings, Playback, SchemeError
from transceiver.modem.carriers.cap import root_raised_cosine
from transceiver.modem.sequences import PRBS_LENGTH, prbs


def test_the_bits_are_a_maximal_length_sequence():
    bits = prbs(PRBS_LENGTH + 500, seed=4)
    period = max_len_seq(17, taps=[3])[0][np.arange(PRBS_LENGTH) * 1009 % PRBS_LENGTH]
    assert bits.tobytes() in np.tile(period, 3).tobytes()
    correlation = np.fft.ifft(np.abs(np.fft.fft(1 - 2.0 * bits[:PRBS_LENGTH])) ** 2).real
    assert np.abs(correlation[1:] + 1).max() < 1e-6
    assert not np.array_equal(bits[:17], prbs(17, seed=5))


@pytest.mark.parametrize("pwc", ["none", "sch"])
def test_no_seed_has_a_peak_that_costs_a_db_of_drive(pwc):
    peaks_db = [modem_of(TWO_CHANNELS, seed, pwc=pwc).waveform.papr_db for seed in range(1, 13)]
    assert max(peaks_db) < 15


def test_paper_001s_frame():
    modem = modem_of()
    assert (modem.sample_rate_hz, modem.frame_samples, modem.bits_per_frame) == (
        10e6,
        102 * 80,
        4 * (2800 - 4),
    )
    assert modem.gross_rate_bps == pytest.approx(17.5e6)
    assert modem.net_rate_bps == pytest.approx(11184 / 816e-6)
    symbols = modem.waveform.samples[0, :8160].reshape(102, 80)
    assert np.allclose(symbols[:, :16], symbols[:, 64:])
    cells = np.fft.fft(symbols[2:, 8:72]) / modem.waveform.scale
    assert np.abs(cells[:, [0, 1, 2, 31, 32]]).max() < 1e-12
    assert cells[[0, 34], 22] * cells[[1, 35], 22] == pytest.approx([1, 1])
    matlab = np.array([-3, -1, 3, 1])[:, None] + 1j * np.array([3, 1, -3, -1])
    labels = modem.sent_bits[0, :76].reshape(19, 4) @ [8, 4, 2, 1]
    assert cells[0, 3:22] * np.sqrt(10) == pytest.approx(matlab.ravel()[labels])


def test_the_pulse_is_the_root_of_a_raised_cosine():
    frequencies = np.linspace(-0.625, 0.625, 20_001)
    raised = (1 + np.cos(np.pi * np.clip((np.abs(frequencies) - 0.375) / 0.25, 0, 1))) / 2
    integral = np.cos(2 * np.pi * np.outer(np.arange(-12, 13) / 4, frequencies)) @ np.sqrt(raised)
    assert root_raised_cosine(0.25, 6, 4) == pytest.approx(integral / np.linalg.norm(integral), abs=1e-6)
    pulse = root_raised_cosine(0.15, 24, 5)
    assert np.convolve(pulse, pulse)[::5] == pytest.approx(np.eye(49)[24], abs=3e-3)


@pytest.mark.parametrize("base", [FPGA, TWO_CHANNELS, CAP])
def test_the_signal_fills_its_band_at_the_stated_density_and_drive(base):
    modem = modem_of(base)
    wave = modem.waveform
    frequencies_hz, density = welch(wave.samples[0], wave.sample_rate_hz, nperseg=2048)
    bands = modem.settings.carriers * modem.carrier.cell_bandwidth_hz
    assert density.sum() * frequencies_hz[1] == pytest.approx(wave.cell_density_per_hz * bands, rel=0.03)
    assert density[frequencies_hz > 1.1 * modem.carrier.top_hz].sum() < 0.01 * density.sum()
    assert np.abs(wave.samples).max() <= 1
    assert 20 * np.log10(wave.rms) == pytest.approx(-14, abs=0.4)


def test_clipping_keeps_the_level_and_touches_only_the_peaks():
    roomy, clipped = modem_of().waveform, modem_of(headroom_db=8, clip=True).waveform
    assert clipped.samples == pytest.approx((roomy.samples * 10 ** (6 / 20)).clip(-1, 1))


def test_too_little_headroom_scales_the_waveform_and_clips_nothing():
    roomy, tight = modem_of().waveform, modem_of(headroom_db=0).waveform
    assert np.abs(tight.samples).max() == pytest.approx(1)
    assert tight.samples / tight.scale == pytest.approx(roomy.samples / roomy.scale)


@pytest.mark.parametrize("base", [FPGA, CAP])
@pytest.mark.parametrize(
    "playback",
    [Playback(250e6, 16384, 131072), Playback(60e6, 960, 10**6, 64), Playback(57e6, 500_000, 10**6, 7)],
)
def test_the_waveform_fits_the_generator(base, playback):
    modem = Modem(ModemSettings(**base), playback=playback)
    points = modem.waveform.samples.shape[1]
    assert playback.min_points <= points <= playback.max_points
    assert points % playback.granularity == points % modem.frame_samples == 0
    assert modem.bandwidth_hz == pytest.approx(base["bandwidth_hz"], rel=2e-3)
    assert np.array_equal(Modem(modem.settings, playback=playback).waveform.samples, modem.waveform.samples)


@pytest.mark.parametrize(
    ("changes", "playback", "words"),
    [
        ({}, Playback(9e6), "nearest is 4.0"),
        ({}, Playback(None, 1, 2000), "nearest modem.bandwidth_hz"),
        ({"data_symbols": 100}, Playback(None, 1, 8000), "nearest is 98"),
        ({"frames": 9}, Playback(None, 1, 50_000), "nearest is 6"),
        ({"training_symbols": 1}, None, "2 or more"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_nearest(changes, playback, words):
    with pytest.raises(SchemeError, match=words):
        Modem(ModemSettings(**FPGA, **changes), playback=playback)
