"""One angle, a sweep, or one angle for each frame."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from pandas.errors import InvalidIndexError

from xgyrator import _units
from xgyrator.errors import GyratorError
from xgyrator.labelled.coordinates._quantities import plain

#: In the encoding of a coordinate that was an attribute in each file of a series.
FROM_ATTRS = "xgyrator_from_attrs"


@dataclass(frozen=True, eq=False)
class Angles:
    """Radians along `dims`. Several angles live in the result's coordinate `name`, so they follow selections."""

    #: A NumPy array, or a lazy one.
    values: Any
    dims: tuple[Hashable, ...] = ()
    name: str | None = None
    #: What the result gains: that coordinate, and those of a DataArray of angles.
    coords: dict[Hashable, xr.Variable] = field(default_factory=dict)

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def known(self) -> np.ndarray:
        """The values, or while they are lazy an angle at which no method is singular."""
        return np.array(1.0) if self.is_lazy else self.values

    @property
    def first(self) -> float:
        return float(self.known.flat[0])

    def kept(self, frames: xr.DataArray) -> "Angles":
        """The same, with even a single angle in a coordinate."""
        if self.name is not None:
            return self
        name = free_name([*frames.coords, *frames.dims, *self.coords])
        return replace(self, name=name, coords=self.coords | {name: xr.Variable((), self.values, {"units": "rad"})})


def along(values: Any, dims: Sequence[Hashable], stack: Sequence[Hashable]) -> Any:
    """Values along `dims`, with one axis for each dim of `stack`."""
    ordered = values.transpose([dims.index(dim) for dim in stack if dim in dims])
    return ordered[(*(slice(None) if dim in dims else None for dim in stack), ...)]


def resolve(
    alpha: Any,
    frames: xr.DataArray,
    image_dims: Sequence[str],
    defer: Callable[[xr.DataArray], Any] | None = None,
    labels: Mapping[Hashable, xr.Variable] | None = None,
) -> Angles:
    """If lazy angles may stay so, `defer` gives their radians lazily. `labels` are those of the other parameters."""
    if not (isinstance(alpha, xr.DataArray) and alpha.ndim):
        values = _units.radians(alpha)
        if values.ndim == 0:
            return Angles(values)
        if values.ndim > 1:
            raise GyratorError(f"alpha has shape {values.shape}. Pass a flat sequence, or a DataArray with named dims.")
        name = free_name(names_in_use(frames))
        return Angles(values, (name,), name, {name: xr.Variable(name, values, {"units": "rad"})})

    alpha = aligned(alpha, frames, image_dims, labels=labels)
    # A dim of angles that has no coordinate yet takes the angles as its coordinate, which cannot be lazy.
    if defer is not None and hasattr(plain(alpha).data, "dask") and alpha.dims != ("alpha",):
        values = defer(plain(alpha))
    else:
        values = _units.radians(alpha)
    alpha = plain(alpha)
    coords = {key: coord.variable for key, coord in alpha.coords.items() if key not in frames.coords}
    own = coords.get("alpha")
    if own is not None and own.dims == alpha.dims and _holds(own, values, alpha):
        name = "alpha"
    else:
        name = free_name([*frames.coords, *frames.dims, *coords, *(alpha.dims if alpha.ndim > 1 else ())])
    return Angles(values, alpha.dims, name, coords | {name: xr.Variable(alpha.dims, values, {"units": "rad"})})


def _holds(coordinate: xr.Variable, radians: Any, alpha: xr.DataArray) -> bool:
    if isinstance(radians, np.ndarray):
        return np.array_equal(coordinate.values, radians)
    return coordinate.data is alpha.data and _units.angle_ratio(_units.split(alpha)[1]) == 1


def names_in_use(field: xr.DataArray) -> list[Hashable]:
    """What a new dim cannot be called. A coordinate that was only an attribute of each file gives way."""
    return [*field.dims, *(name for name, one in field.coords.variables.items() if FROM_ATTRS not in one.encoding)]


def free_name(taken: Sequence[Hashable], stem: str = "alpha") -> str:
    names = (stem, *(f"{stem}_{i}" for i in range(2, len(taken) + 2)))
    return next(name for name in names if name not in taken)


def aligned(
    alpha: xr.DataArray,
    frames: xr.DataArray,
    image_dims: Sequence[str],
    what: str = "angle",
    labels: Mapping[Hashable, xr.Variable] | None = None,
) -> xr.DataArray:
    """Values for each frame, in the order of the field's labels, and of any further `labels`. They may have more."""
    if labels:
        alpha = aligned(alpha, xr.Dataset(coords=labels), (), what)  # type: ignore[arg-type]
    for dim in alpha.dims:
        if dim in image_dims:
            raise GyratorError(f"The {what} varies along {dim}, which is transformed. Give one {what} for each frame.")
        if dim in frames.coords and dim not in frames.dims:
            raise GyratorError(
                f"The {what} has the dim {dim}, which is a coordinate of the field and no dim of it. Make it one with "
                "swap_dims or expand_dims, or rename it."
            )
    try:
        for dim in set(alpha.dims) & set(alpha.xindexes) & set(frames.xindexes):
            if not alpha.get_index(dim).equals(frames.get_index(dim)):
                alpha = alpha.sel({dim: frames.get_index(dim)})
        xr.align(alpha, frames, join="exact", copy=False)
    except (KeyError, ValueError, InvalidIndexError) as error:
        raise GyratorError(
            f"The {what}s, of sizes {dict(alpha.sizes)}, do not match the field's frames, of sizes "
            f"{dict(frames.sizes)}, in number or in their labels. Give one for each frame, with the same labels."
        ) from error
    return alpha
