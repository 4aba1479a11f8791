"""Rulers, angles, scale and centre."""
