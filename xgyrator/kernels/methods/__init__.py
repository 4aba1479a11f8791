"""What to compute: one module for each method, and their table."""
