from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support.soundings import LIMITS, POINT, calibrated, capture, link_of, record_of, sounding_of

from calibration import analyse, calibrate, design_sounding, measure_ratio
from instruments.errors import InputError, MeasurementError
from instruments.mock.link import Drive, LinkSettings


def random_link(seed):
    rng = np.random.default_rng(seed)
    bandwidth_hz = rng.uniform(5e6, 60e6)
    return link_of(
        seed=seed,
        snr_db=rng.uniform(20, 40),
        ratio=rng.uniform(0.2, 1),
        sfo_ppm=rng.uniform(-1000, 1000),
        led_bandwidth_hz=(bandwidth_hz, bandwidth_hz * rng.choice([1, 1.25])),
        led_order=int(rng.integers(1, 4)),
        led_saturation_v=[None, 0.5, 1.5][seed % 3],
        skew_s=rng.uniform(-1e-8, 1e-8),
        crosstalk=rng.choice([0, 0.1]),
        gain=0.1,
        dc_v=0.01,
        polarity=(1, -1),
    )


def flat_gaussian(rms_v, points=1 << 17, rate_hz=250e6):
    frequencies = np.fft.rfftfreq(points, 1 / rate_hz)
    inside = (frequencies >= POINT.band_hz[0]) & (frequencies <= POINT.band_hz[1])
    volts = np.fft.irfft(inside * np.exp(2j * np.pi * np.random.default_rng(0).random(len(inside))))
    return volts * rms_v / volts.std()


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 20))])
def test_a_random_link_is_measured_to_its_closed_form(seed):
    link = random_link(seed)
    truth, found = link.settings, calibrated(link, 1 + seed % 2)
    frequencies = np.linspace(0.5e6, 99e6, 200)
    butterworth = 1 + (frequencies[:, None] / truth.led_bandwidth_hz) ** (2 * truth.led_order)
    gains = np.array([[1, truth.crosstalk], [truth.ratio * truth.crosstalk, truth.ratio]])
    expected = gains / np.sqrt(butterworth)[:, None]
    clear = expected**2 * 10 ** (truth.snr_db / 10) > 10**1.5
    error_db = 20 * np.log10(np.abs(found.response(frequencies))[clear] / (0.1 * expected[clear]))
    assert np.abs(error_db).max() < 0.3

    checks = [(found.channel_ratio, truth.ratio, 0.01)]
    checks += zip(found.bandwidth_3db_hz, truth.led_bandwidth_hz, (0.03, 0.03), strict=True)
    for figure, value, tolerance in checks:
        assert figure.value == pytest.approx(value, rel=tolerance)
        assert abs(figure.value - value) < 4 * figure.uncertainty < 4 * tolerance * value
    assert found.sfo_ppm.value == pytest.approx(truth.sfo_ppm, abs=0.05)
    assert found.crosstalk[0][1].value == pytest.approx(truth.crosstalk, abs=0.003)
    if len(set(truth.led_bandwidth_hz)) == 1:
        assert found.skew_s[1].value == pytest.approx(truth.skew_s, abs=5e-11)
    assert (found.curves is None) == (truth.led_saturation_v is None)
    assert not found.notes


@pytest.mark.parametrize(("channels", "most", "step"), [(1, 1024, 1), (2, 131_072, 64), (8, 16_384, 4)])
def test_the_sounding_fits_the_generator_and_has_a_low_crest(channels, most, step):
    limits = replace(LIMITS, max_points=most, granularity=step, max_rate_hz=1e9)
    sounding = design_sounding(limits, channels, 100e6)
    limits.check_waveform(*sounding.samples.shape, sounding.sample_rate_hz)
    assert np.abs(sounding.samples).max() == 1
    assert 20 * np.log10(1 / sounding.samples.std(axis=1).min()) < 7
    lit = np.abs(np.fft.rfft(sounding.samples)) > 1e-6
    assert lit.sum(axis=0).max() == 1
    assert np.flatnonzero(lit.any(axis=0))[-1] / sounding.period_s == pytest.approx(100e6, rel=0.01)


def test_a_generator_with_too_little_memory_is_refused():
    with pytest.raises(InputError, match="too few tones"):
        design_sounding(replace(LIMITS, max_points=64), 2, 100e6)


def test_eight_channels_from_one_capture():
    link = link_of(8, ratio=0.3, crosstalk=0.05, skew_s=7e-9, sfo_ppm=-1000)
    found = analyse(sounding_of(8), [(1.0, capture(link, periods=16))], POINT)
    np.testing.assert_allclose([g.value for g in found.channel_gains], np.linspace(1, 0.3, 8), rtol=0.01)
    np.testing.assert_allclose(found.summary()["crosstalk"], np.where(np.eye(8), 1, 0.05), atol=0.003)
    np.testing.assert_allclose(found.summary()["skew_s"], np.arange(8) * 1e-9, atol=3e-11)
    assert found.summary()["bandwidth_3db_hz"] == [None] * 8


@pytest.mark.parametrize("scope_rate_hz", [133.7e6, 1.25e9])
def test_noise_snr_and_fit_at_any_scope_rate(scope_rate_hz):
    link = link_of(1, snr_db=20, tilt_db=12)
    found = analyse(sounding_of(1), [(1.0, capture(link, scope_rate_hz=scope_rate_hz))], POINT)
    snr_db = 10 * np.log10(found.snr(np.linspace(1e6, 50e6, 5), POINT)[0])
    np.testing.assert_allclose(snr_db, np.linspace(20, 8, 5), atol=0.4)
    assert found.bandwidth_3db_hz[0].value == pytest.approx(1e6 + 49e6 * 3.01 / 12, rel=0.03)
    frequencies, sounding = np.array(found.frequencies_hz), sounding_of(1)
    received = np.sum(np.abs(link.response(frequencies)) ** 2) * sounding.samples.var() / 4 / 96
    noise = POINT.density_v2_per_hz / 100 * frequencies[-1]
    assert found.fit_nmse_db == pytest.approx(10 * np.log10(noise / (received + noise)), abs=0.3)
    assert any("limited the band" in note for note in found.notes) == (scope_rate_hz < 250e6)


@pytest.fixture(scope="module")
def saturating():
    link = link_of(1, snr_db=32, led_saturation_v=0.6, led_bandwidth_hz=30e6)
    return link, calibrated(link, 4.0)


def sndr_of(link, rms_v):
    """Signal over all else against frequency, from the coherence of a Gaussian drive with its echo."""
    sent = flat_gaussian(rms_v)
    received = link.receive(Drive(sent[None], 250e6), 250e6, len(sent))[0]
    shift = np.abs(np.fft.irfft(np.fft.rfft(received) * np.fft.rfft(sent).conj())).argmax()
    frequencies, coherence = signal.coherence(sent, np.roll(received, -shift), 250e6, nperseg=512)
    inside = (frequencies > 3e6) & (frequencies < 48e6)
    return frequencies[inside], (coherence / (1 - coherence))[inside]


def test_the_best_amplitude_is_the_one_a_search_finds(saturating):
    link, found = saturating
    amplitudes = np.geomspace(0.3, 2, 15)
    capacity = [np.log(sndr_of(link, POINT.rms_v * amplitude)[1]).mean() for amplitude in amplitudes]
    assert found.best_amplitude_vpp.value == pytest.approx(amplitudes[np.argmax(capacity)], rel=0.15)
    assert max(found.amplitudes_vpp) == 4.0


def test_distortion_is_predicted_for_a_gaussian_drive(saturating):
    link, found = saturating
    point = POINT.model_copy(update={"amplitude_vpp": 2.0})
    sent = flat_gaussian(point.rms_v)
    light = np.tanh(sent / 0.6 + 0.2)
    ratio = 1 / np.corrcoef(sent, light)[0, 1] ** 2 - 1
    assert found.distortion_to_signal(point.rms_v)[0] == pytest.approx(ratio, rel=0.05)

    frequencies, measured = sndr_of(link, point.rms_v)
    noise = found.noise_density(frequencies)
    wanted = found.snr(frequencies, point) * noise * found.compression(point.rms_v) ** 2
    predicted = wanted / (noise + found.distortion_density(frequencies, point, 250e6))
    assert abs(np.mean(10 * np.log10(predicted / measured))) < 0.2
    replayed = sndr_of(found.to_link(LinkSettings(), 1, POINT.band_hz, 1.0), point.rms_v)[1]
    assert abs(np.mean(10 * np.log10(replayed / measured))) < 0.2


def test_the_sweep_stops_once_the_source_is_saturated():
    link = link_of(1, led_saturation_v=0.2, led_bandwidth_hz=20e6)
    found = calibrated(link, 8.0, periods=16)
    assert max(found.amplitudes_vpp) <= 2
    assert abs(found.response([20e6]).item()) == pytest.approx(0.5**0.5, rel=0.03)


def test_the_sweep_keeps_within_its_limits_and_skips_steps_lost_in_noise():
    link, asked = link_of(1, snr_db=-15), []

    def measure(samples, sample_rate_hz, amplitude_vpp):
        asked.append(amplitude_vpp)
        return capture(link, amplitude_vpp)

    found = calibrate(measure, sounding_of(1), POINT, 1.0, min_amplitude_vpp=0.15)
    assert asked == [0.15, 0.25, 0.5, 1.0]
    assert 0.15 not in found.amplitudes_vpp


def test_a_fading_link_is_flagged():
    found = calibrated(link_of(bubbles_l_per_min=3, bubble_model="mild", ratio=0.5), periods=16)
    assert "stop the bubbles" in found.notes[0]
    assert found.channel_ratio.uncertainty > 0.01


@pytest.mark.parametrize("ratio", [0, 0.4, 2.5])
def test_the_quick_ratio(ratio):
    link = link_of(ratio=ratio, led_bandwidth_hz=20e6, sfo_ppm=300)
    assert measure_ratio(capture(link), sounding_of(2)).value == pytest.approx(ratio, rel=0.01, abs=0.003)


def test_bad_captures_each_get_their_own_message():
    good, rng = capture(link_of(), periods=8), np.random.default_rng(0)
    other = link_of().receive(Drive(rng.standard_normal((2, 2560)), 250e6), 312.5e6, 30_000)
    cases = {
        "silent": replace(good, codes=0 * good.codes),
        "not found": record_of(rng.standard_normal((2, 30_000)), 312.5e6),
        "sounding was not found": record_of(other, 312.5e6),
        "check the light path": replace(good, sample_rate_hz=300e6),
        "clipped": replace(good, codes=np.clip(good.codes, -50, 50), rails=(-50, 50)),
        "too short": replace(good, codes=good.codes[:, :5000]),
        "channel 2 receives nothing": capture(link_of(ratio=0), periods=8),
        "swapped": replace(good, codes=good.codes[::-1]),
    }
    for message, record in cases.items():
        with pytest.raises(MeasurementError, match=message):
            analyse(sounding_of(2), [(1.0, record)], POINT)
    with pytest.raises(InputError, match="1 channel"):
        analyse(sounding_of(2), [(1.0, record_of(good.codes[0], 312.5e6))], POINT)
