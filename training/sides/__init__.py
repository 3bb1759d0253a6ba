"""Simulated scans, and the fitting of the network that tells which side of a cloud was seen."""
