"""Depth images as triangle meshes."""
