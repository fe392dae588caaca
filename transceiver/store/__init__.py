"""Stored runs and campaigns: folders that explain themselves."""

from transceiver.store.manifest import FORMAT_VERSION, Manifest, Setup
from transceiver.store.reader import StoredRun
from transceiver.store.results import Row
from transceiver.store.writer import RunWriter, new_run_folder

__all__ = ["FORMAT_VERSION", "Manifest", "Row", "RunWriter", "Setup", "StoredRun", "new_run_folder"]
