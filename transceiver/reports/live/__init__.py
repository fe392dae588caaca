"""A read-only page on loopback that shows captures as they are decoded."""

from transceiver.reports.live.view import LiveView

__all__ = ["LiveView"]
