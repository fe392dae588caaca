"""Emulated oscilloscopes, written from the makers' documents."""

from instruments.errors import InputError
from instruments.mock.scopes.base import ScopeEmulator, Source
from instruments.mock.scopes.dso_s804a import MockDsoS804a
from instruments.mock.scopes.mdo32 import MockMdo32
from instruments.mock.scopes.mso7104b import MockMso7104b
from instruments.mock.scopes.mso73304dx import MockMso73304dx
from instruments.mock.scopes.rigol import MockDs70504
from instruments.registry import scope_class
from instruments.scpi import model_key

__all__ = ["ScopeEmulator", "Source", "scope_emulator"]

_EMULATORS = (MockMdo32, MockMso73304dx, MockDsoS804a, MockMso7104b, MockDs70504)


def scope_emulator(
    model: str, source: Source, *, capture_delay_s: float = 0.0, ideal: bool = False
) -> ScopeEmulator:
    """The emulator of `model`. A sibling gets its own name and channel count, and the family's limits."""
    driver = scope_class(model)
    for emulator in _EMULATORS:
        fields = emulator.identity.split(",")
        if driver.accepts(fields[1]):
            instance = emulator(source, driver.channel_count(model), capture_delay_s, ideal)
            instance.identity = ",".join([fields[0], model_key(model), *fields[2:]])
            return instance
    raise InputError(f"the scope {model!r} has a driver but no emulator, so it cannot be mocked")
