"""Which part of phase space a route transforms without aliasing.

After a Fourier transform along y alone, the gyrator transform rotates the (x, ωy) plane, as the paper's equation (6)
says: u = x·cos α + ωy·sin α and ωv = ωy·cos α − x·sin α. It does the same to the (y, ωx) plane. Every step of a route
is linear there too, so the part that never wraps around lies between pairs of parallel lines.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from xgyrator.kernels._grid import Axis


class Limit(NamedTuple):
    """The input's positions p and frequencies ω for which |a·p + b·ω − middle| ≤ half."""

    a: float
    b: float
    middle: float
    half: float


class AliasingModel(NamedTuple):
    """What a route does to the points of one of the two planes."""

    #: A point within all of these limits, and within the output's window, arrives in its right place.
    limits: Sequence[Limit] = ()
    #: A point appears in the window `whole_copies` times, and once more for each of `copies` that holds it.
    copies: Sequence[Limit] = ()
    whole_copies: float = 1.0
    #: True if points outside the limits may alias, and False if they certainly do.
    is_upper_bound: bool = False
    #: The distance at which a sampled integral repeats.
    period: float = math.inf


def in_window(angle: float, axis: Axis) -> Limit:
    """After the transform at this angle, the position lies within the axis's window."""
    return Limit(math.cos(angle), math.sin(angle), axis.middle, axis.length / 2)


def in_band(angle: float, band: float, rate: float = 0.0) -> Limit:
    """After the transform at this angle and then the chirp exp(j·rate·x·y), the frequency lies within ±band."""
    sin, cos = math.sin(angle), math.cos(angle)
    return Limit(rate * cos - sin, rate * sin + cos, 0.0, band)
