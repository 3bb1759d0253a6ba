"""Properties, operators and panels. Nothing here loads the core until an operator runs."""
