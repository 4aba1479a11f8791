"""Laser modes, and the mode content of a field."""

from xgyrator.applications._decompose import decompose
from xgyrator.applications._modes import hermite_gauss, laguerre_gauss, rotated_hermite_gauss

__all__ = ["decompose", "hermite_gauss", "laguerre_gauss", "rotated_hermite_gauss"]
