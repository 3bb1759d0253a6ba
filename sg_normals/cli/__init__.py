"""The `sg-normals` command."""
