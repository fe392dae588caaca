"""A profile that is quick to measure on the mock bench."""

from transceiver.profile import load_profile

SMALL = ("generator.model=DG2102", "scope.points=auto", "modem.frames=2")
SMALL_OPTIONS = [word for assignment in SMALL for word in ("--set", assignment)]


def small_profile(*assignments):
    return load_profile("fpga-sfo", [*SMALL, *assignments])
