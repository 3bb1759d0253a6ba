"""Normals from depth images."""
