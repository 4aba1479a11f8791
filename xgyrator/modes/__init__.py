"""Laser modes, and the mode content of a field."""

from xgyrator.modes._beams import hermite_gauss, laguerre_gauss, rotated_hermite_gauss
from xgyrator.modes._decompose import decompose

__all__ = ["decompose", "hermite_gauss", "laguerre_gauss", "rotated_hermite_gauss"]
