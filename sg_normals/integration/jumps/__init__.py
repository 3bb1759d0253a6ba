"""Finding depth jumps."""
