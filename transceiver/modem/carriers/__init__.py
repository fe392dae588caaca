"""Carriers turn a grid of cells into real samples, and back."""
