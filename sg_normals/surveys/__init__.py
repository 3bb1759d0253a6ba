"""Clouds that are larger than memory, in tiles."""
