"""One angle, a sweep, or one angle for each frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._units import radians
from xgyrator.errors import GyratorError
from xgyrator.labelled.coordinates._quantities import plain


@dataclass(frozen=True, eq=False)
class Angles:
    """Radians along `dims`. Several angles live in the result's coordinate `name`, so they follow selections."""

    values: np.ndarray
    dims: tuple[Hashable, ...] = ()
    name: str | None = None
    #: What the result gains: that coordinate, and those of a DataArray of angles.
    coords: dict[Hashable, xr.Variable] = field(default_factory=dict)

    @property
    def first(self) -> float:
        return float(self.values.flat[0])

    def along(self, stack: Sequence[Hashable]) -> np.ndarray:
        """The values with one axis for each dim of `stack`."""
        order = [self.dims.index(dim) for dim in stack if dim in self.dims]
        shape = [self.values.shape[self.dims.index(dim)] if dim in self.dims else 1 for dim in stack]
        return self.values.transpose(order).reshape(shape)


def resolve(alpha: Any, frames: xr.DataArray, image_dims: Sequence[str]) -> Angles:
    values = radians(alpha)
    if values.ndim == 0:
        return Angles(values)
    if not isinstance(alpha, xr.DataArray):
        if values.ndim > 1:
            raise GyratorError(f"alpha has shape {values.shape}. Pass a flat sequence, or a DataArray with named dims.")
        name = free_name([*frames.coords, *frames.dims])
        return Angles(values, (name,), name, {name: xr.Variable(name, values, {"units": "rad"})})

    alpha = plain(alpha)
    require_alignment(alpha, frames, image_dims)
    coords = {key: coord.variable for key, coord in alpha.coords.items() if key not in frames.coords}
    own = coords.get("alpha")
    if own is not None and own.dims == alpha.dims and np.array_equal(own.values, values):
        name = "alpha"
    else:
        # A dim of angles that has no coordinate yet takes the angles as its coordinate.
        name = free_name([*frames.coords, *frames.dims, *coords, *(alpha.dims if alpha.ndim > 1 else ())])
    return Angles(values, alpha.dims, name, coords | {name: xr.Variable(alpha.dims, values, {"units": "rad"})})


def free_name(taken: Sequence[Hashable], stem: str = "alpha") -> str:
    names = (stem, *(f"{stem}_{i}" for i in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def require_alignment(
    alpha: xr.DataArray, frames: xr.DataArray, image_dims: Sequence[str], what: str = "angle"
) -> None:
    for dim in alpha.dims:
        if dim in image_dims:
            raise GyratorError(f"The {what} varies along {dim}, which is transformed. Give one {what} for each frame.")
        if dim in frames.coords and dim not in frames.dims:
            raise GyratorError(f"The {what} has the dim {dim}, which is a coordinate of the field. Rename one of them.")
    try:
        xr.align(alpha, frames, join="exact", copy=False)
    except ValueError as error:
        raise GyratorError(
            f"The {what}s, of sizes {dict(alpha.sizes)}, do not match the field's frames, of sizes "
            f"{dict(frames.sizes)}, in number or in their labels. Give one for each frame, with the same labels."
        ) from error
