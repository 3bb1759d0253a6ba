"""Arrays as Blender's data."""
