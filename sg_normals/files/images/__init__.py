"""Depth images, normal maps and masks."""
