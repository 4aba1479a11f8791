"""Private layer: the transforms on NumPy arrays, in dimensionless coordinates."""
