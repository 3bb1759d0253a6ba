"""File formats: the edge of the library."""
