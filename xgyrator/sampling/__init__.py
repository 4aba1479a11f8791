"""Sampling below the Fourier rate, for fields that are compact in a gyrator domain."""

from xgyrator.sampling._best_angle import best_angle
from xgyrator.sampling._reconstruct import reconstruct

__all__ = ["best_angle", "reconstruct"]
