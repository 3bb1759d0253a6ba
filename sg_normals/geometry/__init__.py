"""The nouns: cameras, clouds, meshes and fits."""
