"""Emulated instruments and the optical link between them."""

from typing import TYPE_CHECKING

from instruments import _on_first_use

if TYPE_CHECKING:
    from instruments.mock.bench import MockBench

__all__ = ["MockBench"]

__getattr__ = _on_first_use(__name__, {"MockBench": "bench"})
