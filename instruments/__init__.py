"""Instrument drivers, their file formats, and emulators of both."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instruments.errors import InputError, InstrumentError, MeasurementError
    from instruments.record import Record
    from instruments.registry import generator_class, scope_class

__all__ = ["InputError", "InstrumentError", "MeasurementError", "Record", "generator_class", "scope_class"]


def _on_first_use(package: str, modules: dict[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, which imports each name from its module only when it is asked for."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return find


__getattr__ = _on_first_use(
    __name__,
    {
        "InputError": "errors",
        "InstrumentError": "errors",
        "MeasurementError": "errors",
        "Record": "record",
        "generator_class": "registry",
        "scope_class": "registry",
    },
)
