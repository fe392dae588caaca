"""Instrument drivers, their file formats, and emulators of both."""
