"""A real-time software-defined transceiver for optical wireless labs.

profile = transceiver.load_profile("sdt-pwc", {"link.snr_db": 28})
result = transceiver.run(profile, mock=True)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instruments.errors import InputError, MeasurementError
    from transceiver.advice.advising import advise
    from transceiver.bench.calibrating import calibrate
    from transceiver.bench.decoding import decode, decode_run
    from transceiver.bench.fitting import waveform
    from transceiver.bench.result import Result
    from transceiver.bench.running import run
    from transceiver.bench.session import Bench
    from transceiver.campaign.plan import load_plan
    from transceiver.campaign.running import run_campaign
    from transceiver.profile import Profile, load_profile
    from transceiver.reports.exporting import export
    from transceiver.reports.reporting import report
    from transceiver.simulation import simulate
    from transceiver.streaming.receiver import Receiver
    from transceiver.streaming.session import stream

__all__ = [
    "Bench",
    "InputError",
    "MeasurementError",
    "Profile",
    "Receiver",
    "Result",
    "advise",
    "calibrate",
    "decode",
    "decode_run",
    "export",
    "load_plan",
    "load_profile",
    "report",
    "run",
    "run_campaign",
    "simulate",
    "stream",
    "waveform",
]

DISTRIBUTION = "owc-transceiver"

# Loaded on first use, so that the command line starts without NumPy.
_HOMES = {
    "Bench": "transceiver.bench.session",
    "InputError": "instruments.errors",
    "MeasurementError": "instruments.errors",
    "Profile": "transceiver.profile",
    "Receiver": "transceiver.streaming.receiver",
    "Result": "transceiver.bench.result",
    "advise": "transceiver.advice.advising",
    "calibrate": "transceiver.bench.calibrating",
    "decode": "transceiver.bench.decoding",
    "decode_run": "transceiver.bench.decoding",
    "export": "transceiver.reports.exporting",
    "load_plan": "transceiver.campaign.plan",
    "load_profile": "transceiver.profile",
    "report": "transceiver.reports.reporting",
    "run": "transceiver.bench.running",
    "run_campaign": "transceiver.campaign.running",
    "simulate": "transceiver.simulation",
    "stream": "transceiver.streaming.session",
    "waveform": "transceiver.bench.fitting",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(DISTRIBUTION)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
