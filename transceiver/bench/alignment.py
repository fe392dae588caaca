"""Captures without end while someone moves the optics. Nothing is stored."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from transceiver.bench.result import Outcome, decode_record
from transceiver.bench.session import Bench, Notify, warn
from transceiver.bench.sites import Emulators
from transceiver.modem import training_settings
from transceiver.profile import Profile

_RANGE_RATIO = 1.4  # the scope's range leaves 3 dB spare, so a larger change of level calls for a new one


def align(
    profile: Profile,
    publish: Callable[[Outcome], None],
    *,
    mock: bool | Emulators = False,
    calibration: str | Path | None = None,
    log_scpi: str | Path | None = None,
    notify: Notify = warn,
) -> None:
    """Publishes each capture's outcome until Ctrl-C, ranging the scope again as the light changes."""
    # Training needs a link that works, and one that then stays as it is.
    if profile.modem.needs_channel and calibration is None:
        notify("this scheme is fitted to the channel, so plain 4-QAM is sent while you align")
        profile = profile.model_copy(update={"modem": training_settings(profile.modem)})
    bench = Bench(profile, mock=mock, calibration=calibration, log_scpi=log_scpi, notify=notify)
    with bench, suppress(KeyboardInterrupt):
        bench.prepare()
        ranged_v = None
        while True:
            outcome = decode_record(bench.modem, bench.capture())
            publish(outcome)
            level_v = np.array(outcome.amplitude_v)
            ranged_v = level_v if ranged_v is None else ranged_v
            if (np.maximum(level_v, ranged_v) > _RANGE_RATIO * np.minimum(level_v, ranged_v)).any():
                bench.instruments.scope.autorange()
                ranged_v = None
