"""Reading a record from the emulated MDO32: our block read against pyvisa's `query_binary_values`."""

import numpy as np
import pyvisa
from benchmarks._measuring import best_s

from instruments import scope_class
from instruments.mock.scopes import scope_emulator
from instruments.mock.scpi import Server


def run(quick: bool) -> list[dict]:
    """Times are this process's, which holds the emulator too."""
    repeats = 2 if quick else 5
    noise_v = 0.1 * np.random.default_rng(0).standard_normal(10_000_000 + 1000, np.float32)
    starts = iter(range(1000))

    def source(sample_rate_hz: float, samples: int) -> dict:
        return dict.fromkeys((1, 2), noise_v[next(starts) :][:samples])

    with Server(scope_emulator("MDO32", source)) as server, scope_class("MDO32")(server.resource) as scope:
        scope.configure((1, 2), 1.25e9, 5_000_000)
        scope.autorange()
        capture_s, _ = best_s(scope.capture, repeats)

        scope.configure((1,), 2.5e9, 10_000_000)
        scope.capture()

        def read() -> np.ndarray:
            codes = np.empty(scope.read_scaling(1).points, np.int8)
            scope.read_codes(codes)
            return codes

        ours_s, ours = best_s(read, repeats)
        manager = pyvisa.ResourceManager("@py")
        with manager.open_resource(server.resource, read_termination="\n", timeout=60_000) as visa:
            baseline_s, theirs = best_s(
                lambda: visa.query_binary_values("CURV?", datatype="b", container=np.array), repeats
            )
    if not np.array_equal(ours, theirs):
        raise RuntimeError("the two reads of the same record differ")
    return [
        {"name": "10 M-point read", "value": 10 / ours_s, "unit": "Mpoints/s", "baseline": 10 / baseline_s},
        {
            "name": "10 M-point read over query_binary_values",
            "value": baseline_s / ours_s,
            "unit": "×",
            "target": ">= 3",
        },
        {"name": "Emulated capture of 2 x 5 M points, link model aside", "value": capture_s, "unit": "s"},
    ]
