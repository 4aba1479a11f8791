"""The discrete Hermite-Gaussian basis and its rotations, which dhgf and frft stand on."""
