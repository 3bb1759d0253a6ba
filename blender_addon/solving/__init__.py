"""What each operator asks of the core: arrays in, arrays out, and no bpy."""
