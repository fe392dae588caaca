"""Runs independent tasks on every core, or on a dask.distributed cluster."""

from transceiver.workers.base import Workers
from transceiver.workers.cluster import Cluster
from transceiver.workers.local import Cores

__all__ = ["Cluster", "Cores", "Workers"]
