"""Samples to frames: buffer → acquire → track → demodulate → detect and refine."""
