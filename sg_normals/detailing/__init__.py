"""A mesh's normal map as real geometry. NumPy and SciPy only: this runs inside Blender."""
