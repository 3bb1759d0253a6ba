"""Polynomial patches, and the unoriented normals and curvatures that they give."""
