"""Optical elements and systems. `xg.propagate` sends a field through them.

Bare numbers are metres and radians. Text such as "150mm" or "45deg" and quantities are taken too.
"""

from xgyrator.optics._bench import three_lens_gyrator
from xgyrator.optics._elements import Cylinder, Lens, Matrix, Rotation, Space
from xgyrator.optics._masks import Iris, Mask, Slit, Spiral
from xgyrator.optics._system import System

__all__ = [
    "Cylinder",
    "Iris",
    "Lens",
    "Mask",
    "Matrix",
    "Rotation",
    "Slit",
    "Space",
    "Spiral",
    "System",
    "three_lens_gyrator",
]
