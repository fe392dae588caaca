"""What the topics share: timing, pinning to cores, and peak memory."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_SHORTEST_S = 0.03  # calls are batched, as some systems count time in 16 ms ticks
_STATUS = Path("/proc/self/status")


def row(name: str, value: float | None, unit: str = "", **more: object) -> dict:
    """One figure. `more` may hold `baseline` in the same unit, `target` such as ">= 8", and `note`."""
    return {"name": name, "value": value, "unit": unit, **more}


def best_s(
    work: Callable[[], Any], repeats: int, clock: Callable[[], float] = time.process_time
) -> tuple[float, Any]:
    """The least time of one call, after one to warm up; and its result."""
    best, result = float("inf"), work()
    for _ in range(repeats):
        calls, start = 0, clock()
        while (spent := clock() - start) < _SHORTEST_S or not calls:
            result = work()
            calls += 1
        best = min(best, spent / calls)
    return best, result


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Keeps this thread, and what it starts, on `count` cores, if the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed, key=_sibling_rank)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _sibling_rank(cpu: int) -> tuple[bool, int]:
    """Separate cores come before a second hardware thread of one."""
    with suppress(OSError):
        siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list").read_text()
        return int(re.split(r"\D", siblings)[0]) != cpu, cpu
    return False, cpu


def peak_bytes() -> int | None:
    """This process's peak resident memory; None on Windows."""
    if _STATUS.exists():  # Linux's ru_maxrss would include the parent's memory at the fork
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", _STATUS.read_text())[0])
    with suppress(ImportError):
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return None


def run_command(words: Iterable[object], stdin: Iterable[bytes] = ()) -> tuple[dict, float | None]:
    """The JSON of a `transceiver` command in a process of its own, and that process's peak memory in MB."""
    command = [sys.executable, __file__, *map(str, words), "--json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, **pipes) as child:
        with suppress(BrokenPipeError):
            child.stdin.writelines(stdin)
        output = child.communicate()[0].decode()
    if child.returncode:
        raise RuntimeError(f"transceiver {' '.join(command[2:])} ended with {child.returncode}: {output}")
    fields, peak = map(json.loads, output.splitlines())
    return fields, peak and peak / 1e6


if __name__ == "__main__":
    del sys.path[0]  # a topic's name must not hide a module
    from transceiver.cli import main

    status = main()
    print(json.dumps(peak_bytes()))
    sys.exit(status)
