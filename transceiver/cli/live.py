"""`--live`"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click


def at_terminal() -> bool:
    """Whether someone can read our messages and press Ctrl-C."""
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


@contextmanager
def live_page(
    wanted: bool, title: str, *, emulated: bool = False, blind: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields `publish(outcome, label="")`, which does nothing unless the page is `wanted`."""
    if not wanted:
        yield lambda outcome, label="": None
        return
    from transceiver.reports.live import LiveView

    with LiveView(title, emulated=emulated, blind=blind) as view:
        click.echo(f"Live page: {view.url}", err=True)
        yield view.publish
