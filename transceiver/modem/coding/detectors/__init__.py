"""Detectors: the nearest codeword, given each cell's noise. `build` picks the kernels for a scheme."""
