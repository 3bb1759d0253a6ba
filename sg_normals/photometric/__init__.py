"""Surfaces from photographs under known lights."""
