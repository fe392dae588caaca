import numpy as np
import pytest
from scipy.signal import lfilter
from support.channel import CAP, FPGA, TWO_CHANNELS, modem_of, record

from transceiver.modem import decode

SHORT = {"data_symbols": 30, "frames": 2}
GEOMETRIES = {
    "one channel": FPGA,
    "2d-pwc": {**TWO_CHANNELS, **SHORT, "pwc": "2d"},
    "svd": {**TWO_CHANNELS, **SHORT, "spatial": "svd"},
    "cap": {**CAP, "data_symbols": 216, "frames": 2},
}


def gain_db(name, before=lambda x: x, after=lambda x: x):
    """What the equaliser adds on a low-pass link at 30 dB, with a nonlinearity on either side of it."""
    linear, nonlinear = (
        modem_of(GEOMETRIES[name], equaliser=kind) for kind in ("linear", "memory-polynomial")
    )
    rate_hz = 11 * linear.bandwidth_hz
    pole = np.exp(-2 * np.pi * 0.4 / 11)
    sent = record(linear, rate_hz, 3, sfo_ppm=50) / linear.waveform.rms
    light = after(lfilter([1 - pole], [1, -pole], before(sent)))
    samples = light / light.std() + np.random.default_rng(0).normal(0, np.sqrt(5.5e-3), light.shape)
    return (
        decode(linear, samples, rate_hz, gmi=False).evm_db
        - decode(nonlinear, samples, rate_hz, gmi=False).evm_db
    )


@pytest.mark.parametrize("name", GEOMETRIES)
def test_an_overdriven_led_is_equalised(name):
    assert gain_db(name, before=lambda x: np.tanh(x / 2 + 0.3)) > 3


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_saturating_detector_is_equalised(name):
    assert gain_db(name, after=lambda x: np.tanh(x / 1.2)) > 2.5


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_linear_link_loses_nothing(name):
    assert abs(gain_db(name)) < 0.05


def test_few_training_cells_serve_a_hard_driven_led():
    assert gain_db("one channel", before=lambda x: np.tanh(x / 1.1 + 0.2)) > 3
