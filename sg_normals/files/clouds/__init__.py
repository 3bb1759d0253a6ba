"""Point-cloud files: one module a format, entered through `api`."""
