"""A stored run is decoded by rebuilding its waveform, so its settings must always give the same samples."""

import json
from pathlib import Path

import numpy as np
import pytest

from transceiver.modem import Modem, ModemSettings, Playback

PINNED = json.loads(Path(__file__).with_name("waveforms.json").read_text())


def fingerprint(case):
    """Sums that any change of a sample would move, and the last bit of an FFT would not."""
    payload = case["payload"].encode() if "payload" in case else None
    modem = Modem(
        ModemSettings(**case["modem"]), case.get("seed", 1), Playback(*case.get("playback", [])), payload
    )
    samples = modem.waveform.samples.ravel()
    return [
        len(samples),
        *(float(samples @ np.cos(rate * np.arange(len(samples)) ** 1.5)) for rate in (0.1, 0.7)),
    ]


@pytest.mark.parametrize("case", PINNED, ids=lambda case: ",".join(map(str, case["modem"].values()))[:60])
def test_the_samples_are_the_released_ones(case):
    assert fingerprint(case) == pytest.approx(case["fingerprint"], abs=1e-6)
