"""Profiles: a bench, a scheme and a modelled link, written in YAML."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from transceiver.profile.loading import dump_profile, load_profile, with_overrides
    from transceiver.profile.schema import Profile

__all__ = ["Profile", "dump_profile", "load_profile", "with_overrides"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that `quantities` and `catalogue` import without the schema and the modem.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.loading"), name)
