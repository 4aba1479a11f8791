"""The checked parameters of a transform, which its record stores and its inverse reads back."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Axis
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._method import Spec
from xgyrator.labelled._fields import SWEEP_COORDS
from xgyrator.labelled.coordinates import _packing, _varying
from xgyrator.labelled.coordinates._angles import Angles
from xgyrator.labelled.coordinates._geometry import SCALE, Geometry, natural_scale
from xgyrator.labelled.coordinates._ruler import Ruler, measure
from xgyrator.labelled.record import _parameters
from xgyrator.labelled.record._record import Record

#: The options that every record lists, whether its method has them or not.
_LISTED = {key: _table.DEFAULTS[key] for key in ("route", "antialias", "full", "square")}


@dataclass(frozen=True, eq=False)
class Setup:
    geometry: Geometry
    #: Where the result was asked for. Without an out_grid, the geometry's own rulers.
    out_rulers: tuple[Ruler, ...]
    angles: Angles
    #: At the first of the angles.
    spec: Spec

    @classmethod
    def recorded(cls, record: Record, angles: Angles, dtype: str, field: xr.DataArray) -> "Setup":
        """The inverse of `entry`. The field has the coordinates that the record names."""
        dims, centers, unpack = record["dims"][::-1], record["center"], _packing.unpack
        rulers = out_rulers = tuple(
            measure(dim, unpack(record["input"][dim]), centers[dim]["unit"], record["input"][dim]["given"])
            for dim in dims
        )
        if record["out_grid"]:
            out_rulers = tuple(measure(r.dim, unpack(record["out_grid"][r.dim]), r.unit, fewest=1) for r in rulers)
        geometry = _recorded_geometry(record, rulers, field)
        options = record["options"] | {"alpha_y": record.get("alpha_y")}
        method = _table.choose(record["method"], options, _table.TRANSFORMS)
        out_grid = geometry.grid(out_rulers) if record["out_grid"] else None
        return cls(geometry, out_rulers, angles, _table.specify(method, angles.first, geometry.grid(), dtype, out_grid))

    def entry(self) -> Record:
        """Its part of a record."""
        spec, name = self.spec, self.angles.name
        options = _LISTED | _table.changed(spec.method.options)
        return {
            "method": spec.method.requested.label,
            "alpha": spec.alpha if name is None else {"coordinate": name},
            **({"alpha_y": options.pop("alpha_y")} if "alpha_y" in options else {}),
            "route": spec.route if name is None else options["route"],
            **self.geometry.entry(),
            "options": options,
            "input": {r.dim: {**r.packed, "given": r.given} for r in self.geometry.rulers},
            "out_grid": spec.out_grid and {ruler.dim: ruler.packed for ruler in self.out_rulers},
        }

    @property
    def moves_grid(self) -> bool:
        """Whether the result's positions depend on the parameters."""
        return not self._is_on_rulers

    @property
    def _is_on_rulers(self) -> bool:
        method = self.spec.method
        return method.keeps_grid and method.without_margins() is method

    @property
    def keeps_positions(self) -> bool:
        """Whether the result lies where the field does."""
        return self._is_on_rulers and self.spec.out_grid is None

    def out_positions(self) -> list[xr.Variable]:
        """The result's positions along each dim. They gain the parameters' dims where they depend on those."""
        if self._is_on_rulers:
            return [xr.Variable(ruler.dim, ruler.values) for ruler in self.out_rulers]

        members, which = self._members()
        grids = [spec.result_grid for _, spec in members]
        if len({grid.shape for grid in grids}) > 1:
            raise GyratorError(
                f"With {keyword(full=True)} and frames that are not square, the two routes give results of different "
                f"shapes. Pass {keyword(route='plain')} or {keyword(route='turned')}, or transform one angle at a time."
            )
        positions = []
        for i, ruler in enumerate(self.out_rulers):
            rows = np.array(
                [
                    _physical(grid[i], ruler, one.centers[i], one.scales[i])
                    for (one, _), grid in zip(members, grids, strict=True)
                ]
            )
            if self.spec.method.keeps_grid:
                positions.append(xr.Variable(ruler.dim, rows[0]))
            else:
                positions.append(xr.Variable((*which.dims, ruler.dim), rows[which.values]))
        return positions

    def _members(self) -> tuple[list[tuple[Geometry, Spec]], xr.Variable]:
        """The distinct transforms among those of the frames, and each frame's index among them."""
        geometry, angles = self.geometry, xr.Variable(self.angles.dims, self.angles.values)
        if not geometry.varying:
            distinct, which = np.unique(angles.values, return_inverse=True)
            members = [(geometry, self.spec.at(angle)) for angle in distinct.tolist()]
            return members, xr.Variable(angles.dims, which.reshape(angles.shape))
        columns = xr.broadcast(*map(xr.DataArray, (angles, *geometry.places.values())))
        table = np.stack([column.values.ravel() for column in columns], axis=1)
        _varying.require_valid(geometry, list(table.T[1:]), allows_nan=False)
        distinct, which = np.unique(table, axis=0, return_inverse=True)
        members = []
        for angle, *place in distinct.tolist():
            one = geometry.at(place)
            out_grid = self.spec.out_grid and one.grid(self.out_rulers)
            members.append((one, replace(self.spec, alpha=angle, grid=one.grid(), out_grid=out_grid)))
        return members, xr.Variable(columns[0].dims, which.reshape(columns[0].shape))

    def checked(self) -> "Setup":
        """The same, checked at all the angles that are known, and with any option that the frames must share."""
        spec = _table.for_angles(self.spec, self.angles.known)
        if self.geometry.varying and self.moves_grid:
            spec = replace(spec, method=spec.method.serving([one for _, one in self._members()[0]]))
        return replace(self, spec=spec)


def _recorded_geometry(record: Record, rulers: tuple[Ruler, ...], field: xr.DataArray) -> Geometry:
    stated = {SCALE: record["scale"]} | {ruler.dim: record["center"][ruler.dim] for ruler in rulers}
    stand_ins = [natural_scale(rulers), *(ruler.position(ruler.size // 2) for ruler in rulers)]
    numbers, varying = [], {}
    for (key, one), stand_in in zip(stated.items(), stand_ins, strict=True):
        if "coordinate" not in one:
            numbers.append(one["value"])
            continue
        values = _varying.in_ruler_unit(_parameters.required(field, one), key, rulers)
        is_fixed = not values.ndim and np.isfinite(values.values)
        numbers.append(float(values.values) if is_fixed else stand_in)
        if not is_fixed:
            varying[key] = values
    return Geometry(rulers, numbers[0], tuple(numbers[1:]), varying=varying)


def _physical(axis: Axis, ruler: Ruler, center: float, scale: float) -> np.ndarray:
    if ruler.values.dtype == float and axis.matches(ruler.axis(center, scale)):
        return ruler.values
    points = center + scale * axis.points
    return points[::-1] if ruler.is_descending else points


def position_name(position: xr.Variable, index: int) -> Hashable:
    """What positions along y (index 0) or x (index 1) are called in a result."""
    return position.dims[0] if position.ndim == 1 else SWEEP_COORDS[index]
