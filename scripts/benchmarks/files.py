"""Reading a long CSV capture, beside np.loadtxt, and refusing a truncated one.

Each reader runs in a fresh process, so that the growth of its peak resident memory is its own.
"""

import multiprocessing
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from benchmarks._measuring import peak_bytes

from instruments.errors import InputError
from instruments.files import read_capture

RATE_HZ = 1.25e9


def write_csv(path: Path, rows: int) -> None:
    """One channel and its time column, as a Tektronix MDO saves them."""
    rng = np.random.default_rng(1)
    with path.open("w") as file:
        file.write(f"Sample Interval,{1 / RATE_HZ:g}\nRecord Length,{rows}\nTIME,CH1\n")
        for start in range(0, rows, 100_000):
            times = (np.arange(start, start + 100_000) - rows // 2) / RATE_HZ
            values = np.column_stack([times, rng.integers(-127, 128, len(times)) * 0.004])
            file.write(("%.7e,%.3f\n" * len(times)) % tuple(values.ravel().tolist()))


def peak_or_traced_bytes() -> int:
    """Where the system does not tell the peak resident memory, that of Python's and NumPy's allocations."""
    if (peak := peak_bytes()) is not None:
        return peak
    tracemalloc.start()
    return tracemalloc.get_traced_memory()[1]


def measure(path: Path, ours: bool) -> tuple[float, int, int]:
    """CPU seconds, growth of peak memory, and rows read."""
    before, start = peak_or_traced_bytes(), time.process_time()
    rows = read_capture(path)[0].codes.shape[1] if ours else len(np.loadtxt(path, delimiter=",", skiprows=3))
    return time.process_time() - start, peak_or_traced_bytes() - before, rows


def refusal_seconds(path: Path) -> float:
    """CPU seconds to refuse the file once it has lost its last rows."""
    with path.open("r+b") as file:
        file.seek(-1000, 2)
        file.readline()
        file.truncate(file.tell())
    start = time.process_time()
    try:
        read_capture(path)
    except InputError:
        return time.process_time() - start
    raise AssertionError("a truncated file was read")


def run(quick: bool) -> list[dict]:
    rows = 2_000_000 if quick else 10_000_000
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "capture.csv"
        write_csv(path, rows)
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            ours, baseline = (pool.apply(measure, (path, choice)) for choice in (True, False))
        refusal = refusal_seconds(path)
    assert ours[2] == baseline[2] == rows
    label = f"{rows // 10**6} M-row CSV"
    memory = {"value": ours[1] / (4 * rows), "baseline": baseline[1] / (4 * rows)}
    if not quick:  # In a short file the reader's fixed buffers outweigh the samples.
        memory["target"] = "< 4"
    return [
        {
            "name": f"{label}: read (baseline np.loadtxt)",
            "value": ours[0],
            "unit": "s",
            "baseline": baseline[0],
        },
        {"name": f"{label}: peak memory (baseline np.loadtxt)", "unit": "× float32 samples", **memory},
        {"name": f"{label}: refused when truncated", "value": refusal, "unit": "s", "target": "< 1"},
    ]
