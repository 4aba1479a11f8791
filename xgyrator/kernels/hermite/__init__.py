"""The discrete Hermite-Gaussian basis and its rotations, for dhgf and frft."""
