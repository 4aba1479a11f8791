"""The checked parameters of a transform, which its record stores and its inverse reads back."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Axis
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._method import Spec
from xgyrator.labelled._fields import SWEEP_COORDS
from xgyrator.labelled.coordinates import _packing
from xgyrator.labelled.coordinates._angles import Angles
from xgyrator.labelled.coordinates._geometry import Geometry
from xgyrator.labelled.coordinates._ruler import Ruler, measure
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
    def recorded(cls, record: Record, angles: Angles, dtype: str) -> "Setup":
        """The inverse of `entry`."""
        dims, centers, unpack = record["dims"][::-1], record["center"], _packing.unpack
        rulers = out_rulers = tuple(
            measure(dim, unpack(record["input"][dim]), centers[dim]["unit"], record["input"][dim]["given"])
            for dim in dims
        )
        if record["out_grid"]:
            out_rulers = tuple(measure(r.dim, unpack(record["out_grid"][r.dim]), r.unit, fewest=1) for r in rulers)
        geometry = Geometry(rulers, record["scale"]["value"], tuple(centers[dim]["value"] for dim in dims))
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
    def _is_on_rulers(self) -> bool:
        method = self.spec.method
        return method.keeps_grid and method.without_margins() is method

    @property
    def keeps_positions(self) -> bool:
        """Whether the result lies where the field does."""
        return self._is_on_rulers and self.spec.out_grid is None

    def out_positions(self) -> list[xr.Variable]:
        """The result's positions along each dim. They gain the angles' dims where they depend on the angle."""
        if self._is_on_rulers:
            return [xr.Variable(ruler.dim, ruler.values) for ruler in self.out_rulers]

        geometry, angles = self.geometry, self.angles
        distinct, which = np.unique(angles.values, return_inverse=True)
        grids = [self.spec.at(angle).result_grid for angle in distinct.tolist()]
        if len({grid.shape for grid in grids}) > 1:
            raise GyratorError(
                f"With {keyword(full=True)} and frames that are not square, the two routes give results of different "
                f"shapes. Pass {keyword(route='plain')} or {keyword(route='turned')}, or transform one angle at a time."
            )
        positions = []
        for i, (ruler, center, scale) in enumerate(
            zip(self.out_rulers, geometry.centers, geometry.scales, strict=True)
        ):
            rows = np.array([_physical(grid[i], ruler, center, scale) for grid in grids])
            if self.spec.method.keeps_grid:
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
