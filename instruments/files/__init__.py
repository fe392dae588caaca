"""Capture files: what oscilloscopes save, and what this program stores."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instruments.files.reader import read_capture
    from instruments.files.writer import write_capture

__all__ = ["read_capture", "write_capture"]

_MODULES = {"read_capture": "reader", "write_capture": "writer"}


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `text` and `atomic` import without NumPy.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
