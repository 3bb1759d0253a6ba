"""Pixels to normals and back. No file is touched here, so the add-on can call it."""
