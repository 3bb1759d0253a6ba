"""Camera files: `containers` turns a file into nested entries, and `keys` finds the cameras among them."""
