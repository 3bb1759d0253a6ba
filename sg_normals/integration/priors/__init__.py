"""Known depths that a surface is fitted to."""
