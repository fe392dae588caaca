"""The whole receiver against closed-form theory."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import resample
from support.channel import CAP, FPGA, TWO_CHANNELS, modem_of, qam_ber, record

from transceiver.modem import Measurement, decode


def snr_for(order, ber):
    return brentq(lambda snr_db: qam_ber(order, snr_db) - ber, -5, 45)


def measure(modem, rate_hz, frames, records=1, **link):
    parts = [
        decode(modem, record(modem, rate_hz, frames, seed=n, **link), rate_hz, gmi=False)
        for n in range(records)
    ]
    return Measurement.combine(parts)


def test_the_closed_form_gives_textbook_values():
    assert snr_for(2, 1e-3) == pytest.approx(6.79, abs=0.01)
    assert snr_for(4, 1e-3) == pytest.approx(9.80, abs=0.01)
    assert snr_for(16, 1e-3) == pytest.approx(16.54, abs=0.01)


@pytest.mark.parametrize("order", [2, 4, 8, 16, 32, 64, 128, 256, 512, 1024])
def test_every_order_is_within_half_a_db_of_theory(order):
    snr_db = snr_for(order, 1e-3)
    result = measure(modem_of(order=order), 23.7e6, 20 + 160 / np.log2(order), snr_db=snr_db, sfo_ppm=-730)
    assert -0.2 < snr_db - snr_for(order, result.ber) < 0.3
    assert result.snr_db == pytest.approx([snr_db], abs=0.2)
    assert result.evm_db == pytest.approx(-snr_db, abs=0.2)


@pytest.mark.parametrize(
    ("base", "rate_hz", "frames", "records"),
    [
        (FPGA, 10e6, 2.2, 40),
        (TWO_CHANNELS, 613e6, 6, 1),
        (CAP, 47e6, 16, 1),
        ({**CAP, "bands": 1}, 47e6, 90, 1),
    ],
    ids=["one frame a record", "two channels", "8 bands", "1 band"],
)
def test_other_geometries_are_within_half_a_db_of_theory(base, rate_hz, frames, records):
    snr_db = snr_for(16, 1e-3)
    result = measure(modem_of(base), rate_hz, frames, records, snr_db=snr_db)
    assert -0.2 < snr_db - snr_for(16, result.ber) < 0.4


def test_diversity_adds_the_channels_snr():
    modem = modem_of(TWO_CHANNELS, spatial="sdd")
    result = measure(modem, 250e6, 8, snr_db=15, response=lambda f: np.array([[1], [-0.5]]) + 0 * f)
    assert result.snr_db == pytest.approx([15, 15 - 6.02], abs=0.15)
    assert result.evm_db == pytest.approx(-15 - 10 * np.log10(1.25), abs=0.15)


@pytest.mark.parametrize("base", [TWO_CHANNELS, {**CAP, "bands": 16}], ids=["ofdm", "cap"])
def test_each_cell_reports_its_own_snr(base):
    modem = modem_of(base)
    corner_hz = 0.3 * modem.bandwidth_hz
    result = measure(
        modem, modem.sample_rate_hz, 20, snr_db=28, response=lambda f: 1 / (1 + 1j * f[None] / corner_hz)
    )
    expected_db = 28 - 10 * np.log10(1 + (modem.frequencies_hz / corner_hz) ** 2)
    assert np.abs(result.cell_snr_db - expected_db).max() < 0.5
    assert np.mean(result.cell_snr_db - expected_db) == pytest.approx(0, abs=0.1)


def test_a_jammed_subcarrier_is_weighted_down():
    modem = modem_of(TWO_CHANNELS, spatial="sdd")
    samples = record(modem, 250e6, 30, snr_db=20, start=0)
    spectrum = np.fft.rfft(np.random.default_rng(1).standard_normal(samples.shape[1]))
    spectrum[np.abs(np.fft.rfftfreq(samples.shape[1], 1 / 250e6) - modem.frequencies_hz[40]) > 100e3] = 0
    samples[1] += np.fft.irfft(spectrum, samples.shape[1]) * 0.5
    result = decode(modem, samples, 250e6, gmi=False)
    assert result.cell_snr_db[1, 40] < 5
    assert result.evm_db < -22.5  # equal weights would give about -19


def test_the_interval_holds_the_true_ber_of_a_code_whose_errors_come_in_bursts():
    modem = modem_of(pwc="sc", frames=2)
    tilt = lambda f: 10 ** (-f[None] / 6e6) * np.exp(-2j * np.pi * f * 2e-7)  # noqa: E731
    clean = record(modem, 10e6, 4, start=0, response=tilt)
    deviation = np.sqrt(modem.waveform.cell_density_per_hz * 5e6 / 10**2.1)
    noises = np.random.default_rng(0).standard_normal((100, *clean.shape))
    parts = [decode(modem, clean + deviation * noise, 10e6, gmi=False) for noise in noises]
    true_ber = Measurement.combine(parts).ber
    assert true_ber > 1e-3
    assert sum(low <= true_ber <= high for low, high in (part.ber_interval for part in parts)) >= 91


@pytest.mark.parametrize("sfo_ppm", [-1000, 0, 1000])
def test_ofdm_without_a_guard_is_within_half_a_db_of_theory(sfo_ppm):
    modem, snr_db = modem_of({"subcarriers": 108, "prefix": 0}, order=256, frames=2), snr_for(256, 1e-3)
    period = np.roll(np.tile(modem.waveform.samples, 4), 9000, axis=1)
    samples, rate_hz = resample(period, period.shape[1] * 131 // 96, axis=1), modem.sample_rate_hz * 131 / 96
    deviation = np.sqrt(modem.waveform.cell_density_per_hz * rate_hz / 2 / 10 ** (snr_db / 10))
    samples += np.random.default_rng(0).normal(0, deviation, samples.shape)
    result = decode(modem, samples, rate_hz * (1 + sfo_ppm * 1e-6), gmi=False)
    assert -0.2 < snr_db - snr_for(256, result.ber) < 0.3
    assert result.evm_db == pytest.approx(-snr_db, abs=0.3)
