"""Which light a route carries to the right place.

After a Fourier transform along y alone, the gyrator transform rotates the (x, ωy) plane: u = x·cos α + ωy·sin α
and ωv = ωy·cos α − x·sin α. It does the same to the (y, ωx) plane. Every step of a route is linear there too, so
the light that it never wraps round lies between pairs of straight lines.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from xgyrator.kernels._grid import Axis


class Limit(NamedTuple):
    """Lets light at the input's position p and frequency w pass if |a·p + b·w − middle| ≤ half."""

    a: float
    b: float
    middle: float
    half: float


class AliasingModel(NamedTuple):
    """A route, as one of the two planes sees it."""

    #: What light must pass, besides the output's window, to arrive in its right place.
    limits: Sequence[Limit] = ()
    #: Light arrives `whole_copies` times in the output's window, and once more for each of these that it passes.
    copies: Sequence[Limit] = ()
    whole_copies: float = 1.0
    #: Whether light outside the gates only may go wrong.
    is_upper_bound: bool = False


def in_window(turn: float, axis: Axis) -> Limit:
    """The position, after a turn, lies within the axis's window."""
    return Limit(math.cos(turn), math.sin(turn), axis.middle, axis.length / 2)


def in_band(turn: float, band: float, rate: float = 0.0) -> Limit:
    """The frequency, after a turn and the chirp exp(j·rate·x·y), lies within ±band."""
    sin, cos = math.sin(turn), math.cos(turn)
    return Limit(rate * cos - sin, rate * sin + cos, 0.0, band)
