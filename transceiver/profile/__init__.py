"""Profiles: a bench, a scheme and a modelled link, written in YAML."""

from transceiver.profile.loading import dump_profile, load_profile, with_overrides
from transceiver.profile.schema import Profile

__all__ = ["Profile", "dump_profile", "load_profile", "with_overrides"]
