"""Accuracy, time and memory beside peers, measured in one run."""
