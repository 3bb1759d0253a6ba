"""Compiling loops with numba: its cache, and vector instructions."""
