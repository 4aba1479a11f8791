"""One system, a sweep of them, or one for each frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from typing_extensions import TypeAliasType

from xgyrator import _units
from xgyrator._units import Length
from xgyrator.errors import GyratorError
from xgyrator.kernels.methods._canonical import Rays
from xgyrator.labelled.coordinates import _angles
from xgyrator.labelled.coordinates._geometry import Geometry
from xgyrator.optics import Space, System
from xgyrator.optics._elements import Element
from xgyrator.optics._measures import wavelength_of

#: A system, its elements, its text, a distance, or several systems or distances.
Optics = TypeAliasType("Optics", Element | Length | Sequence[Element | Length] | ArrayLike)
#: From (x, y, θx, θy) to the kernels' order.
_ORDER = [1, 0, 3, 2]


@dataclass(frozen=True, eq=False)
class Sweep:
    systems: list[System]
    names: list[str]
    #: The index of each frame's system, with the coordinates that the result gains.
    indices: _angles.Angles

    @classmethod
    def of(cls, system: Any, field: xr.DataArray, core: tuple[str, ...]) -> "Sweep":
        if isinstance(system, str) and not system.lstrip(" +-.")[:1].isdigit():
            system = System.parse(system)
        is_list = isinstance(system, list | tuple)
        if is_list and system and all(isinstance(one, System) for one in system):
            labels = xr.Variable("system", np.arange(len(system)))
            return cls._along(list(system), [f"behind system {i}" for i in labels.values], labels, field)
        if isinstance(system, Element) or (is_list and any(isinstance(one, Element) for one in system)):
            return cls([System(system if is_list else [system])], [""], _angles.Angles(np.zeros(())))

        values, unit = _units.numbers_of(system, "system")
        ratio = _units.factor(unit or "m", "m")
        is_labelled = isinstance(system, xr.DataArray)
        if values.dtype.kind not in "iuf" or not values.size or ratio is None or (values.ndim > 1 and not is_labelled):
            raise GyratorError(
                f"system={system!r} is not understood. Pass a System, an element or a list of them from "
                'xgyrator.optics, or one or more distances such as "100mm". A ray matrix goes in optics.Matrix.'
            )
        spaces = [System([Space(value * ratio)]) for value in values.ravel().tolist()]
        names = [f"at z = {_units.describe(value, unit or 'm')}" for value in values.flat]
        if values.ndim == 0:
            return cls(spaces, names, _angles.Angles(np.zeros(())))
        if not is_labelled:
            return cls._along(spaces, names, xr.Variable("z", values, {"units": unit or "m"}), field)
        _angles.require_alignment(system, field, core, "distance")
        coords = {key: one.variable for key, one in system.coords.items() if key not in field.coords}
        if "z" not in {*coords, *field.coords} and ("z" not in {*field.dims, *system.dims} or system.dims == ("z",)):
            coords["z"] = xr.Variable(system.dims, values, {"units": unit or "m"})
        indices = np.arange(values.size, dtype=float).reshape(values.shape)
        return cls(spaces, names, _angles.Angles(indices, system.dims, coords=coords))

    @classmethod
    def _along(cls, systems: list[System], names: list[str], labels: xr.Variable, field: xr.DataArray) -> "Sweep":
        dim = _angles.free_name([*field.dims, *field.coords], str(labels.dims[0]))
        coordinate = xr.Variable(dim, labels.values, labels.attrs)
        return cls(
            systems, names, _angles.Angles(np.arange(len(systems), dtype=float), (dim,), coords={dim: coordinate})
        )


def dimensionless(
    systems: Sequence[System], wavelength: Any, geometry: Geometry, names: Sequence[str] = ()
) -> tuple[Rays, ...]:
    """The systems, for a field with this geometry."""
    wavelength = wavelength_of(wavelength)
    for ruler in geometry.rulers:
        if not _units.is_length(ruler.unit):
            raise GyratorError(
                f"Real optics need {ruler.dim} in a length, and it has {ruler.unit or 'no unit'}. Give it one in "
                'attrs["units"], as xg.grid(shape, "5um") does. For a file, pass pixel_size=.'
            )
    scale = geometry.scale * (_units.factor(geometry.rulers[-1].unit, "m") or 1)
    named = zip(systems, names or [""] * len(systems), strict=True)
    return tuple(_rays(system, wavelength, scale, name) for system, name in named)


def _rays(system: System, wavelength: float, scale: float, name: str) -> Rays:
    """The system on positions in units of `scale` metres, and their frequencies."""
    length = math.tau / wavelength * scale**2
    units = np.array([1, 1, length, length])
    stages = [(matrix * units[:, None] / units)[np.ix_(_ORDER, _ORDER)] for matrix in system._stages()]
    slopes = np.unique(np.concatenate([stage[2:] for stage in stages]), axis=0)
    return Rays(
        tuple(stages[-1].ravel().tolist()), system._gain(np.eye(2) / length), name, tuple(slopes.ravel().tolist())
    )
