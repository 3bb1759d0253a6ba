"""Surfaces from normals. NumPy, SciPy and pyamg only: this runs inside Blender."""
