"""Emulated instruments and the optical link between them."""
