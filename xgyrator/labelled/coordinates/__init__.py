"""Rulers, units, angles, scale and centre."""
