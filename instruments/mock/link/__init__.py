"""The optical link between the emulated generator and the emulated scope."""

from instruments.mock.link.base import BaseLink, Drive
from instruments.mock.link.measured import MeasuredLink
from instruments.mock.link.model import Link
from instruments.mock.link.settings import LinkSettings

__all__ = ["BaseLink", "Drive", "Link", "LinkSettings", "MeasuredLink"]
