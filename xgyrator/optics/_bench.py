"""The gyrator of Rodrigo, Alieva and Calvo (Optics Express 15, 2190, 2007)."""

import math

from xgyrator._units import Angle, Length, one_angle
from xgyrator.errors import GyratorError
from xgyrator.optics._elements import Cylinder, Rotation, Space
from xgyrator.optics._measures import metres
from xgyrator.optics._system import System


def three_lens_gyrator(alpha: Angle, distance: Length) -> System:
    """Three pairs of cylindrical lenses, `distance` apart, that are a gyrator at the scale √(λ·distance/2π).

    Only the lenses' angles depend on `alpha`. They reach from 90° to 270°. For other angles the system ends with a
    rotation by 180°, which on a bench is the camera mounted upside down.

    Parameters
    ----------
    alpha
        Radians, or text such as "135deg".
    distance
        Between the pairs. The outer lenses have it as their focal length, and the middle ones half of it.

    Returns
    -------
    System
        The six lenses and two spaces, which print as a table.

    Raises
    ------
    GyratorError
        If the distance is not a length above zero.

    See Also
    --------
    System.as_gyrator : Find the angle and the scale of a system.

    Examples
    --------
    >>> from xgyrator.optics import three_lens_gyrator
    >>> alpha, scale = three_lens_gyrator("135deg", "250mm").as_gyrator("632.8nm")
    >>> round(alpha, 6), round(scale * 1e6, 1)
    (2.356194, 158.7)
    """
    angle, z = one_angle(alpha, "alpha") % math.tau, metres(distance, "distance")
    if z <= 0:
        raise GyratorError(f'distance={distance!r} cannot be built. Pass one above zero, such as "250mm".')
    is_rotated = math.cos(angle) > 1e-12
    angle = (angle + math.pi * is_rotated) % math.tau

    def pair(focal_length: float, sine: float) -> list[Cylinder]:
        phi = math.asin(max(-1.0, min(1.0, sine))) / 2
        return [Cylinder(focal_length, -phi), Cylinder(focal_length, phi - math.pi / 2)]

    outer, middle = pair(z, 1 / math.tan(angle / 2)), pair(z / 2, math.sin(angle) / 2)
    return System([*outer, Space(z), *middle, Space(z), *outer, *[Rotation(math.pi)] * is_rotated])
