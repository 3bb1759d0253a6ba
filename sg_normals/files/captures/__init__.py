"""Photometric stereo's photographs and lights."""
