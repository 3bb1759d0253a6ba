"""Normals of unorganised point clouds."""
