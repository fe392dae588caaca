"""Every combination of stages, through real samples."""

import itertools

import numpy as np
import pytest
from support.channel import modem_of, record

from transceiver.modem import Modem, ModemSettings, adapt, decode, training_settings
from transceiver.modem.adaptation import stream_snr

CARRIERS = {
    "ofdm": {"fft_size": 64, "subcarriers": 16, "prefix": 8, "data_symbols": 40, "pilot_subcarrier": 9},
    "cap": {"carrier": "cap", "data_symbols": 40},
}
BITS_PER_CELL = {"qam": 2, "sim": 1.5, "snm": 1, "dm": 2.5, "mm": 2, "loaded": 2}


def has_meaning(spatial, mapper, pwc):
    return not (mapper == "loaded" and pwc != "none") and not (
        pwc in ("sch", "2d") and spatial in ("siso", "sdd")
    )


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize("spatial", ["siso", "sdd", "sdm", "svd"])
@pytest.mark.parametrize("mapper", BITS_PER_CELL)
def test_a_combination_carries_its_bits_or_is_refused_on_loading(carrier, spatial, mapper):
    for pwc, interleave in zip(["none", "sc", "sch", "2d", "band", "block"], itertools.cycle([False, True])):
        keys = {"spatial": spatial, "mapper": mapper, "pwc": pwc, "interleave": interleave, "frames": 3}
        keys |= {**CARRIERS[carrier], "order": 2 if mapper == "mm" else 4}
        if not has_meaning(spatial, mapper, pwc):
            with pytest.raises(ValueError, match=r"modem\.pwc"):
                ModemSettings(**keys)
            continue
        modem = modem_of(keys)
        streams = 2 if spatial in ("sdm", "svd") else 1
        assert modem.gross_rate_bps == pytest.approx(BITS_PER_CELL[mapper] * streams * 10e6)
        assert np.mean(np.abs(modem.code.encode(modem.sent_labels)) ** 2) == pytest.approx(1, abs=0.2)
        result = decode(modem, record(modem, 53e6, 3, sfo_ppm=300), 53e6, gmi=False)
        assert (result.frames, result.bits, result.bit_errors) == (2, 2 * modem.bits_per_frame, 0), keys


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"spatial": "sdm", "channels": 1}, "2 or more"),
        ({"spatial": "svd", "channels": 6}, "up to 4"),
        ({"spatial": "svd", "training_symbols": 3}, "multiple"),
        ({"subcarriers": 128}, "fft_size"),
        ({"subcarriers": 5, "first_subcarrier": 60}, "twice"),
        ({"prefix": 300}, "longer"),
        ({"pilot_subcarrier": 99}, "outside"),
        ({"pilot_subcarrier": 9, "data_symbols": 20}, "36 or more"),
        ({"clock_estimator": "pilots"}, "pilot_subcarrier"),
        ({"clock_estimator": "fourth-power", "order": 64}, "16-QAM"),
        ({"carrier": "cap", "clock_compensation": "phase"}, "OFDM methods"),
        ({"emphasis_db": [[0, 1]]}, "96 numbers"),
    ],
)
def test_settings_with_no_meaning_are_refused(keys, words):
    with pytest.raises(ValueError, match=words):
        ModemSettings(**keys)


@pytest.mark.parametrize(
    "keys",
    [{"carrier": "cap", "bands": bands} for bands in (1, 2, 3, 7, 12, 16)]
    + [{"carrier": "cap", "rolloff": 1, "span": 8}, {"carrier": "cap", "rolloff": 0.05, "span": 128}]
    + [
        {"subcarriers": 4},
        {"subcarriers": 4, "first_subcarrier": 8},
        {"fft_size": 512, "subcarriers": 64, "first_subcarrier": 128},
        {"fft_size": 2048, "subcarriers": 1000},
    ]
    + [{"prefix": 0}, {"prefix": 256}, {"spatial": "sdm", "channels": 8, "pwc": "2d"}, {"data_symbols": 4}],
    ids=str,
)
def test_the_corners_of_the_geometry_work(keys):
    modem = modem_of({"data_symbols": 24, "frames": 2, **keys})
    rate_hz = 4.3 * modem.carrier.top_hz
    result = decode(modem, record(modem, rate_hz, 4, sfo_ppm=-800), rate_hz, gmi=False)
    assert (result.frames, result.bit_errors) == (3, 0)


@pytest.mark.parametrize("carrier", CARRIERS)
@pytest.mark.parametrize("channels", [2, 4])
def test_a_training_pass_finds_the_eigenchannels(carrier, channels):
    mixing = 0.55 ** np.abs(np.arange(channels)[:, None] - np.arange(channels)) * np.linspace(
        1, 0.7, channels
    )
    settings = ModemSettings(
        **{**CARRIERS[carrier], "data_symbols": 100}, spatial="svd", channels=channels, order=4
    )

    def measure(modem):
        delays = lambda f: mixing[:, :, None] * np.exp(-2j * np.pi * f * 1e-8 * np.arange(channels)[:, None])  # noqa: E731
        return decode(
            modem, record(modem, modem.sample_rate_hz, 12, snr_db=30, response=delays), modem.sample_rate_hz
        )

    sounded = measure(Modem(training_settings(settings)))
    settings = adapt(settings, sounded.response, sounded.noise)
    assert not settings.needs_channel
    expected_db = 30 + 20 * np.log10(np.linalg.svd(mixing, compute_uv=False))
    assert measure(Modem(settings)).snr_db == pytest.approx(expected_db, abs=0.7)
    predicted = stream_snr(settings, sounded.response, sounded.noise).mean(axis=1)
    assert 10 * np.log10(predicted) == pytest.approx(expected_db, abs=0.8)


def test_full_pre_emphasis_levels_the_snr_at_equal_power():
    settings = ModemSettings(pre_emphasis=1, frames=2)
    low_pass = lambda f: 1 / (1 + 1j * f[None] / 3e6)  # noqa: E731

    def measure(modem):
        return decode(
            modem, record(modem, modem.sample_rate_hz, 12, snr_db=30, response=low_pass), modem.sample_rate_hz
        )

    sounded = measure(Modem(training_settings(settings)))
    modem = Modem(adapt(settings, sounded.response, sounded.noise))
    level_db = 30 - 10 * np.log10(np.mean(1 + (modem.frequencies_hz / 3e6) ** 2))
    assert measure(modem).cell_snr_db[0] == pytest.approx(np.full(96, level_db), abs=0.8)
