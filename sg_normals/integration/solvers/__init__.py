"""Least squares on a rectangle, a grid or any graph of pixels."""
