"""Nearest neighbours in a cloud."""
