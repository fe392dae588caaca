"""Capture files: what oscilloscopes save, and what this program stores."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from instruments.files.reader import read_capture, read_channels, read_variable
    from instruments.files.writer import write_capture

__all__ = ["read_capture", "read_channels", "read_variable", "write_capture"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `text` and `atomic` import without NumPy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "writer" if name == "write_capture" else "reader"
    return getattr(import_module(f"{__name__}.{module}"), name)
