"""Blender's data as arrays."""
