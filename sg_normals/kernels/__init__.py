"""Savitzky-Golay kernels on arbitrary pixel domains."""
