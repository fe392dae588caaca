"""Waiting for a set time, or for the user."""

import math
import time
from contextlib import suppress

_NAP_S = 0.2  # Windows delivers some signals only between sleeps


def wait_until_stopped(seconds: float | None = None) -> None:
    """Returns after `seconds`, or on Ctrl-C or a request to end, which here is the normal way out."""
    end = time.monotonic() + (math.inf if seconds is None else seconds)
    with suppress(KeyboardInterrupt):
        while (left := end - time.monotonic()) > 0:
            time.sleep(min(left, _NAP_S))
