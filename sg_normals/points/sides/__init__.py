"""Which side of the surface each normal faces."""
