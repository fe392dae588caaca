"""A plan that is quick to run, and a mock bench that a test can reach into."""

import hashlib
import sqlite3
from contextlib import closing

from transceiver import load_plan, run_campaign
from transceiver.bench.sites import Emulators

SMALL = {"generator.model": "DG2102", "scope.points": "auto", "modem.frames": 2}
PUMP = {
    "pump.model": "Numato",
    "pump.settle_s": 0,
    "link.bubbles_l_per_min": 2.4,
    "link.bubble_model": "mild",
}
SMALL_PLAN = """\
profile: fpga-sfo
set: {generator.model: DG2102, scope.points: auto, modem.frames: 2}
sweep:
  modem.order: [4, 16]
captures: 2
"""


def small_plan(fixed=None, **keys):
    tree = {
        "profile": "fpga-sfo",
        "set": SMALL | (fixed or {}),
        "sweep": {"modem.order": [4, 16]},
        "captures": 4,
    }
    return load_plan(tree | keys)


class Watched(Emulators):
    """Calls `actions[n](bench)` once, just before the capture that follows n others."""

    def __init__(self, actions=None, **options):
        super().__init__(**options)
        self.actions, self.notes, self.activities = dict(actions or {}), [], []

    def progress(self, activity, done, total):
        self.activities.append(activity)
        if "=" in activity and done in self.actions:
            self.actions.pop(done)(self.bench)

    def run(self, plan, out, **options):
        return run_campaign(plan, out, mock=self, progress=self.progress, notify=self.notes.append, **options)


def is_off(bench):
    return not bench.generator.drive().volts.any() and not bench.relay.is_on(1)


def stored_rows(folder):
    """Every row in the order it was added, read without the product's code."""
    with closing(sqlite3.connect(folder / "results.sqlite")) as database:
        database.row_factory = sqlite3.Row
        return [dict(row) for row in database.execute("SELECT * FROM captures ORDER BY rowid")]


def fingerprints(folder, pattern="*"):
    files = [path for path in folder.rglob(pattern) if path.is_file() and not path.name.startswith(".")]
    return {str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
