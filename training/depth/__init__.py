"""The weights of the depth cascade: `python -m training.depth`."""
