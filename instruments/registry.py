"""Finds the driver for a model, among ours and those that other packages register by entry point."""

import difflib
import functools
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from instruments.errors import InputError
from instruments.scpi import model_key

if TYPE_CHECKING:
    from instruments.generators import Generator
    from instruments.scopes import Scope

__all__ = ["generator_class", "scope_class"]


def generator_class(model: str) -> "type[Generator]":
    """The driver for a generator, named in any letter case or spacing."""
    from instruments.generators import DRIVERS, Generator

    return _find("generator", model, DRIVERS, Generator)


def scope_class(model: str) -> "type[Scope]":
    """The driver for a scope, named in any letter case or spacing."""
    from instruments.scopes import DRIVERS, Scope

    return _find("scope", model, DRIVERS, Scope)


def _find(kind: str, model: str, drivers: Sequence[Any], base: type) -> Any:
    """A plug-in named for this very model comes first. Others are imported only if no driver of ours fits."""
    plug_ins = _plug_ins(kind, tuple(sys.path))
    for plug_in in plug_ins:
        if model_key(plug_in.name) == model_key(model):
            return _load(plug_in, base)
    for driver in drivers:
        if driver.accepts(model):
            return driver
    for plug_in in plug_ins:
        try:
            driver = _load(plug_in, base)
        except InputError:
            continue  # reported when it is asked for by name
        if hasattr(driver, "model") and driver.accepts(model):
            return driver
    names = {
        model_key(name): name for name in [each.model for each in drivers] + [each.name for each in plug_ins]
    }
    close = difflib.get_close_matches(model_key(model)[-40:], names, n=1, cutoff=0.5)
    hint = f" Did you mean {names[close[0]]}?" if close else ""
    raise InputError(
        f"unknown {kind} model {model!r}.{hint} There are drivers for {', '.join(names.values())}"
    )


@functools.cache
def _plug_ins(kind: str, search_path: tuple[str, ...]) -> list[Any]:
    """Listing them reads every installed package's metadata, so it is done once for each `sys.path`."""
    from importlib.metadata import entry_points

    return list(entry_points(group=f"transceiver.{kind}s"))


def _load(plug_in: Any, base: type) -> Any:
    name = f"the plug-in driver {plug_in.name} ({plug_in.value})"
    try:
        driver = plug_in.load()
    except Exception as error:
        raise InputError(f"{name} cannot be loaded: {type(error).__name__}: {error}") from None
    if not (isinstance(driver, type) and issubclass(driver, base)):
        raise InputError(f"{name} is not a subclass of {base.__name__}")
    if missing := sorted(getattr(driver, "__abstractmethods__", ())):
        raise InputError(f"{name} lacks {', '.join(missing)}")
    return driver
