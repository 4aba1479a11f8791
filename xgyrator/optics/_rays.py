"""A system as the kernels take it."""

import math

import numpy as np

from xgyrator.kernels.methods._rays import Rays
from xgyrator.optics._elements import Space
from xgyrator.optics._masks import Thin
from xgyrator.optics._system import System

#: From (x, y, θx, θy) to the kernels' order.
_ORDER = [1, 0, 3, 2]


def rays_of(system: System, wavelength: float, scale: float) -> Rays:
    """The ray matrix of a system, on positions in units of `scale` metres and their frequencies."""
    length = math.tau / wavelength * scale**2
    units = np.array([1, 1, length, length])
    stages = [(matrix * units[:, None] / units)[np.ix_(_ORDER, _ORDER)] for matrix in system._stages()]
    slopes = np.unique(np.concatenate([stage[2:] for stage in stages]), axis=0)
    spaces = tuple((one.distance / scale, one.index) for one in system.elements if isinstance(one, Space))
    is_free = all(isinstance(one, Space | Thin) for one in system.elements)
    entries, gain = tuple(stages[-1].ravel().tolist()), system._gain(np.eye(2) / length)
    return Rays(entries, gain, "", tuple(slopes.ravel().tolist()), length / scale, spaces if is_free else None)
