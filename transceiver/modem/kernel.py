"""The decorator of every compiled kernel."""

import inspect
import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from numba import njit
from numba.core.extending import _Intrinsic
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import is_jitted

intrinsic: Any = numba_intrinsic  # its own annotations count the typing context as an argument


def kernel(function: Callable | None = None, **options: Any) -> Any:
    """`njit`, cached on disk and free of the GIL.

    Numba's cache notices a change only in the kernel's own file. The name under which this one is cached
    also follows the files that it borrows kernels from, so an upgrade cannot leave it stale.
    """
    if function is None:
        return partial(kernel, **options)
    function.__qualname__ += f"_{_borrowed_stamp(function.__module__):08x}"
    return njit(cache=True, nogil=True, **options)(function)


@cache
def _borrowed_stamp(module: str) -> int:
    values = list(vars(sys.modules[module]).values())
    homes = {value.__module__ for value in values if is_jitted(value) or isinstance(value, _Intrinsic)}
    sources = [
        f"{_borrowed_stamp(home)}{inspect.getsource(sys.modules[home])}" for home in sorted(homes - {module})
    ]
    return zlib.crc32("".join(sources).encode())
