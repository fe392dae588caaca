"""Sounding a link, and the record of what was measured."""
