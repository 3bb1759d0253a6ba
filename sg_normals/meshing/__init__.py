"""Surfaces, and their triangle meshes."""
