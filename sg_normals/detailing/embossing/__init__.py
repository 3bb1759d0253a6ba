"""A picture's relief on a part that has no UVs. `api.py` is the way in."""
