import numpy as np
import pytest
from scipy import io, signal
from support.soundings import POINT, link_of, record_of

from calibration import calibrate_pair
from instruments.errors import InputError, MeasurementError
from instruments.mock.link import Drive, LinkSettings


def noise(seed, shape):
    return np.random.default_rng(seed).standard_normal(shape)


def least_squares_nmse_db(sent, received, taps=161):
    """A centred filter with a constant, fitted on 32,000 samples and tested on the rest."""
    rows = np.lib.stride_tricks.sliding_window_view(sent, taps)
    target = received[taps // 2 :][: len(rows)]
    weights = np.linalg.lstsq(np.c_[rows[:32_000], np.ones(32_000)], target[:32_000], rcond=None)[0]
    error = target - signal.fftconvolve(sent, weights[-2::-1], "valid") - weights[-1]
    return 10 * np.log10(np.mean(error[32_000:] ** 2) / target[32_000:].var())


@pytest.mark.parametrize("ppm", [pytest.param(0, marks=pytest.mark.slow), 50])
def test_the_underwater_recording_is_predicted_as_well_as_by_161_taps(shared, ppm):
    data = io.loadmat(shared / "captures/link/UWOC27m_PAM4_63Mb_APDGain80_P7dBm.mat")
    sent, received = data["PAMTxSig"].ravel(), data["PAMRxSig"].ravel()
    baseline_db = least_squares_nmse_db(sent, received)
    if ppm:
        stretched = signal.resample(np.r_[received, np.zeros(10_000)], 1_000_000 - ppm)
        received = np.r_[np.zeros(12_345), stretched[:989_900]]
    found = calibrate_pair(record_of(sent), record_of(received), 250e6)
    assert found.fit_nmse_db < baseline_db
    assert found.sfo_ppm.value == pytest.approx(ppm, abs=1)  # the recording has -0.5 ppm of its own


@pytest.mark.parametrize("delay", [-30_000, 50_001])
def test_a_filter_is_recovered_from_a_single_transmission(delay):
    sent, (b, a) = noise(0, 100_000), signal.butter(2, 20e6, fs=100e6)
    received = np.r_[np.zeros(max(delay, 0)), -signal.lfilter(b, a, sent)[max(-delay, 0) :], np.zeros(20_000)]
    received += 3 + 0.03 * noise(1, len(received))
    found = calibrate_pair(record_of(sent), record_of(received), 100e6)
    frequencies, expected = signal.freqz(b, a, np.linspace(1e6, 28e6, 50), fs=100e6)
    np.testing.assert_allclose(np.abs(found.response(frequencies)[:, 0, 0]), np.abs(expected), rtol=0.035)
    assert found.bandwidth_3db_hz[0].value == pytest.approx(20e6, rel=0.01)
    assert np.mean(found.noise_v2_per_hz) == pytest.approx(0.03**2 / 50e6, rel=0.05)
    power = signal.lfilter(b, a, sent).var()
    assert found.fit_nmse_db == pytest.approx(10 * np.log10(0.03**2 / power), abs=0.3)


@pytest.mark.parametrize(("scope_rate_hz", "ppm"), [(625e6, -1000), (200e6, 1000)])
def test_a_looping_two_channel_signal_at_another_rate(scope_rate_hz, ppm):
    sent = POINT.rms_v * signal.resample(noise(0, (2, 8000)), 20_000, axis=1)  # flat to 50 MHz
    link = link_of(
        seed=3, ratio=0.4, crosstalk=0.2, led_bandwidth_hz=15e6, sfo_ppm=ppm, skew_s=5e-9, gain=0.05
    )
    received = link.receive(Drive(sent, 250e6), scope_rate_hz, int(1e-3 * scope_rate_hz))
    found = calibrate_pair(record_of(sent, 250e6), record_of(received, scope_rate_hz))
    assert found.sfo_ppm.value == pytest.approx(ppm, abs=0.1)
    assert found.channel_ratio.value == pytest.approx(0.4, rel=0.01)
    assert found.crosstalk[1][0].value == pytest.approx(0.2, rel=0.02)
    assert found.skew_s[1].value == pytest.approx(5e-9, abs=1e-10)
    assert [f.value for f in found.bandwidth_3db_hz] == pytest.approx([15e6, 15e6], rel=0.03)
    assert found.covers((1e6, 49e6))
    gain = np.abs(link.response(found.frequencies_hz)[:, 1, 1])
    np.testing.assert_allclose(found.gain[1][1], gain, atol=0.05 * gain.max())
    assert not found.covers((1e6, 70e6))

    # As a link it keeps the SNR that it was recorded at.
    replay, band = (
        found.to_link(LinkSettings(), 2, POINT.band_hz, POINT.density_v2_per_hz),
        [10e6, 20e6, 30e6],
    )
    snr = [np.mean(np.abs(x.response(band)[:, 0, 0]) ** 2 / x.noise_density(band)[0]) for x in (replay, link)]
    assert snr[0] == pytest.approx(snr[1], rel=0.15)


def test_a_slip_in_the_recording_is_reported_and_is_no_clock_offset():
    sent = signal.resample(noise(0, 40_000), 800_000)
    received = np.r_[sent[:400_000:4], sent[399_998:-2:4]] + 0.03 * noise(1, 200_000)
    found = calibrate_pair(record_of(sent[::4]), record_of(received), 1e6)
    assert abs(found.sfo_ppm.value) < 0.1
    assert float(found.notes[1].split()[4]) == pytest.approx(0.5, abs=0.02)


def test_without_a_rate_nothing_is_stated_in_hertz():
    sent = noise(0, 20_000)
    found = calibrate_pair(record_of(sent), record_of(np.convolve(sent, [1, 1])))
    assert found.fit_nmse_db < -40
    assert found.summary()["bandwidth_3db_hz"] == [None]
    with pytest.raises(InputError, match="without a sample rate"):
        found.to_link(LinkSettings(), 1, POINT.band_hz, 1e-9)


@pytest.mark.parametrize(
    ("sent", "received", "error", "message"),
    [
        (noise(0, 50_000), noise(1, 50_000), MeasurementError, "not found|does not follow"),
        (noise(0, 500), noise(0, 500), InputError, "too short"),
        (noise(0, 9000), np.ones(9000), InputError, "constant"),
        (noise(0, 9000), np.r_[noise(0, 9000), np.nan], InputError, "not finite"),
        (noise(0, (2, 9000)), noise(0, 9000), InputError, "same number"),
        (np.tile(noise(0, 9000), (2, 1)), np.tile(noise(0, 9000), (2, 1)), InputError, "same signal"),
    ],
)
def test_unusable_pairs_are_refused(sent, received, error, message):
    with pytest.raises(error, match=message):
        calibrate_pair(record_of(sent), record_of(received), 1e6)
