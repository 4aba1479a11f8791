"""A checked transform of one field: the labels of its result, and the means to compute any part of it."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._system import count_workers
from xgyrator.errors import GyratorError, _warn
from xgyrator.kernels._grid import Axis, Spec
from xgyrator.kernels.methods import _table
from xgyrator.labelled import _record
from xgyrator.labelled._blocks import BlockTransform
from xgyrator.labelled._fields import SWEEP_COORDS
from xgyrator.labelled._lazy import transform_lazily
from xgyrator.labelled.coordinates._angles import Angles
from xgyrator.labelled.coordinates._geometry import Geometry
from xgyrator.labelled.coordinates._ruler import Ruler

#: Attributes that describe the old values or their storage. Left in place, some would rescale on reading.
_VALUE_ATTRS = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "coordinates"}
_VALUE_ATTRS |= {"valid_min", "valid_max", "valid_range", "actual_range"}
#: Attributes that describe the old grid.
_GRID_ATTRS = {"spacing", "step", "dx", "dy", "pixel_size", "pixel_size_source", "resolution", "bounds"}


@dataclass(frozen=True)
class Layout:
    """How a field's dims map onto the (*stack, y, x) of a block."""

    field_dims: tuple[Hashable, ...]
    #: The transformed dims: (y, x), or x alone.
    core: tuple[str, ...]
    #: The dims that only the angles have.
    swept: tuple[Hashable, ...]

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dims of the result."""
        return (*self.swept, *self.field_dims)

    @property
    def stack(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.dims if dim not in self.core)

    def to_frames(self, data: Any) -> Any:
        """The field's data, or a part with the same dims, arranged as a block."""
        order = (*self.stack[len(self.swept) :], *self.core)
        data = data.transpose([self.field_dims.index(dim) for dim in order])
        return data[(None,) * len(self.swept) + (..., *(None,) * (2 - len(self.core)), slice(None))]

    def from_frames(self, out: Any) -> Any:
        """A block's result, arranged as `dims`."""
        order = (*self.stack, *self.core)
        out = out[..., 0, :] if len(self.core) == 1 else out
        return out.transpose([order.index(dim) for dim in self.dims])

    def part(self, region: Mapping[Hashable, slice], angles: np.ndarray) -> tuple[tuple[slice, ...], np.ndarray]:
        """The index into the field, and the angles, for a region of the result's stack."""
        own: Any = [
            region[dim] if size > 1 else slice(None) for dim, size in zip(self.stack, angles.shape, strict=True)
        ]
        return tuple(region.get(dim, slice(None)) for dim in self.field_dims), np.asarray(angles[tuple(own)])


@dataclass(frozen=True, eq=False)
class Operation:
    field: xr.DataArray
    geometry: Geometry
    layout: Layout
    block: BlockTransform
    #: One axis for each dim of the stack.
    angles: np.ndarray
    #: None where the field's own coordinates serve.
    coords: xr.Coordinates | None
    attrs: dict

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The sizes of the result."""
        sizes: dict[Hashable, int] = dict(zip(self.layout.stack, self.angles.shape, strict=True))
        sizes |= self.field.sizes
        sizes |= zip(self.layout.core[::-1], self.block.out_shape[::-1], strict=False)
        return {dim: sizes[dim] for dim in self.layout.dims}

    def apply(self, workers: int | None) -> xr.DataArray:
        data = self.field.data
        if not isinstance(data, np.ndarray) and self.field.chunks is not None:
            frames = self.layout.to_frames(data)
            out = transform_lazily(self.block, frames, self.angles, count_workers(1 if workers is None else workers))
        else:
            frames = self.layout.to_frames(np.asarray(data))
            out, warnings = self.block(frames, self.angles, (0,) * self.angles.ndim, count_workers(workers))
            for warning in warnings:
                _warn(warning)
        return self.label(self.layout.from_frames(out))

    def label(self, data: Any) -> xr.DataArray:
        """The result, given its data."""
        if self.coords is None:
            result = self.field.copy(deep=False, data=data)
        else:
            result = xr.DataArray(data, self.coords, self.layout.dims)
        result.name, result.attrs = self.field.name, self.attrs
        for variable in (result.variable, *result.coords.variables.values()):
            variable.encoding = {}
        return result


def make_operation(
    field: xr.DataArray,
    geometry: Geometry,
    spec: Spec,
    angles: Angles,
    *,
    inverse: bool,
    out_rulers: Sequence[Ruler],
    out_shape: tuple[int, int],
    nan_policy: str,
    new_coords: Mapping[Hashable, xr.Variable],
    old_coords: Sequence[Hashable],
    record: str | None,
) -> Operation:
    """The operation that takes `field` to a result with the coordinates `old_coords` replaced by `new_coords`."""
    layout = Layout(field.dims, geometry.dims, tuple(dim for dim in angles.dims if dim not in field.dims))
    stack, swept = tuple(map(str, layout.stack)), len(layout.swept)
    before, after = (
        tuple([False, *(ruler.is_descending for ruler in rulers)][-2:]) for rulers in (geometry.rulers, out_rulers)
    )
    ends: Any = (after, before) if inverse else (before, after)
    block = BlockTransform(spec, inverse, out_shape, ends[0], ends[1], stack, swept, nan_policy, not inverse)

    attrs = true_attrs(field.attrs, grid_changed=any(dim in old_coords for dim in geometry.dims))
    attrs.pop(_record.KEY, None)
    if record is not None:
        attrs[_record.KEY] = record
    coords = replaced_coords(field, old_coords, new_coords) if new_coords or old_coords else None
    return Operation(field, geometry, layout, block, angles.along(layout.stack), coords, attrs)


def replaced_coords(
    field: xr.DataArray, old: Sequence[Hashable], new: Mapping[Hashable, xr.Variable]
) -> xr.Coordinates:
    """The field's coordinates without `old`, or any that runs along a dim in `old`, and with `new`."""
    stale = [name for name, coord in field.coords.variables.items() if {name, *coord.dims} & set(old)]
    return field.coords.to_dataset().drop_vars(stale).assign_coords(new).coords


def true_attrs(attrs: Mapping, *, grid_changed: bool) -> dict:
    """The attributes that still hold for new values, and perhaps a new grid."""
    stale = _VALUE_ATTRS | _GRID_ATTRS if grid_changed else _VALUE_ATTRS
    return {key: value for key, value in attrs.items() if key not in stale}


def out_positions(geometry: Geometry, spec: Spec, angles: Angles, out_rulers: Sequence[Ruler]) -> list[xr.Variable]:
    """The result's positions along each dim. They gain the angles' dims where they depend on the angle."""
    method = _table.method_of(spec)
    if method.keeps_grid and not spec.full:
        return [xr.Variable(ruler.dim, ruler.values) for ruler in out_rulers]

    distinct, which = np.unique(angles.values, return_inverse=True)
    grids = [method.out_grid(replace(spec, alpha=angle)) for angle in distinct.tolist()]
    if len({grid.shape for grid in grids}) > 1:
        raise GyratorError(
            "With full=True and frames that are not square, the two routes give results of different shapes. "
            'Pass route="plain" or route="turned", or transform one angle at a time.'
        )
    positions = []
    for i, (ruler, center, scale) in enumerate(zip(out_rulers, geometry.centers, geometry.scales, strict=True)):
        rows = np.array([_physical(grid[i], ruler, center, scale) for grid in grids])
        if method.keeps_grid:
            positions.append(xr.Variable(ruler.dim, rows[0]))
        else:
            positions.append(xr.Variable((*angles.dims, ruler.dim), rows[which.reshape(angles.values.shape)]))
    return positions


def _physical(axis: Axis, ruler: Ruler, center: float, scale: float) -> np.ndarray:
    if ruler.values.dtype == float and axis.matches(ruler.axis(center, scale)):
        return ruler.values
    points = center + scale * axis.points
    return points[::-1] if ruler.is_descending else points


def position_name(position: xr.Variable, index: int) -> Hashable:
    """What positions along y (index 0) or x (index 1) are called in a result."""
    return position.dims[0] if position.ndim == 1 else SWEEP_COORDS[index]
