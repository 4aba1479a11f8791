"""The vector engine: its own FFTs, fused with the chirps, on many lines at once."""
