"""Bench sessions: from a profile to captures and their results, on instruments or their emulators."""
