"""Bas-reliefs from normals. NumPy and SciPy only: this runs inside Blender."""
