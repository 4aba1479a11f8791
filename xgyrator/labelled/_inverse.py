"""Reads a record, checks that the field still fits it, and makes the operation that undoes it."""

import zlib
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Spec
from xgyrator.kernels.methods import _table
from xgyrator.labelled import _fields, _record
from xgyrator.labelled._forward import precision
from xgyrator.labelled._operation import Operation, make_operation, out_positions
from xgyrator.labelled.coordinates import _angles, _units
from xgyrator.labelled.coordinates._geometry import Geometry
from xgyrator.labelled.coordinates._ruler import Ruler, measure

_OTHERWISE = "or transform back by hand with xg.gyrator(field, -alpha)"


def transform_record(field: Any) -> _record.Record:
    """The record of the transform that made this field."""
    record = _record.read(getattr(field, "attrs", {}))
    if "method" not in record:
        raise GyratorError(
            f'This field has no record of a transform in attrs["{_record.KEY}"], so there is nothing to undo. If '
            f"an operation dropped the attributes, copy them back from the result, {_OTHERWISE}."
        )
    return record


def prepare_inverse(field: Any, *, dtype: Any = None, nan_policy: str | None = None) -> Operation:
    field = _fields.as_field(field)
    record = transform_record(field)
    try:
        geometry, out_rulers = _recorded_geometry(record)
        angles = _recorded_angles(field, record["alpha"])
        out_grid = geometry.grid(out_rulers) if record["out_grid"] else None
        spec = Spec(
            record["method"],
            float(angles.values.flat[0]),
            geometry.grid(),
            precision(field, dtype),
            out_grid=out_grid,
            alpha_y=record.get("alpha_y"),
            **record["options"],
        )
        _table.method_of(spec)
    except GyratorError:
        raise
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise GyratorError(f"The field's record is damaged ({error!r}). Restore it, {_OTHERWISE}.") from error
    if any(ruler.size < 2 for ruler in out_rulers):
        raise GyratorError("A result on a single row or column cannot be transformed back. Use a larger out_grid.")

    new_coords: dict[Hashable, xr.Variable] = {}
    old_coords: list[Hashable] = []
    expected = out_positions(geometry, spec, angles, out_rulers)
    for ruler, position, sweep_name in zip(geometry.rulers, expected, _fields.SWEEP_COORDS, strict=False):
        name = sweep_name if angles.name and ruler.dim not in field.coords else ruler.dim
        _require_same(field, name, position, ruler)
        current = field.coords.variables[name]
        if name != ruler.dim or not ruler.given or not _identical(current.values, ruler.values):
            old_coords.append(ruler.dim)
            if ruler.given:
                new_coords[ruler.dim] = xr.Variable(ruler.dim, ruler.values, current.attrs)
    if angles.name and angles.dims and angles.name not in field.dims:
        old_coords.append(angles.name)

    return make_operation(
        field,
        geometry,
        spec,
        angles,
        inverse=True,
        out_rulers=out_rulers,
        out_shape=spec.grid.shape,
        nan_policy=nan_policy or ("propagate" if record.get("nan_policy") == "propagate" else "raise"),
        new_coords=new_coords,
        old_coords=old_coords,
        record=_record.before(record),
    )


def _recorded_geometry(record: _record.Record) -> tuple[Geometry, tuple[Ruler, ...]]:
    dims, centers = record["dims"][::-1], record["center"]
    rulers = out_rulers = tuple(
        measure(dim, _record.unpack(record["input"][dim]), centers[dim]["unit"], record["input"][dim]["given"])
        for dim in dims
    )
    if record["out_grid"]:
        out_rulers = tuple(measure(r.dim, _record.unpack(record["out_grid"][r.dim]), r.unit, fewest=1) for r in rulers)
    return Geometry(rulers, record["scale"]["value"], tuple(centers[dim]["value"] for dim in dims)), out_rulers


def _recorded_angles(field: xr.DataArray, alpha: Any) -> _angles.Angles:
    if not isinstance(alpha, dict):
        return _angles.Angles(_angles.radians(alpha))
    name = alpha["coordinate"]
    if name not in field.coords:
        raise GyratorError(
            f"The angles of this field were in its coordinate {name!r}, which is gone. Select frames without "
            f"drop=True and do not reduce over the angles, {_OTHERWISE}."
        )
    return _angles.Angles(_angles.radians(field[name]), field[name].dims, name)


def _identical(a: np.ndarray, b: np.ndarray) -> bool:
    return a.dtype == b.dtype and np.array_equal(a, b)


def _require_same(field: xr.DataArray, name: str, expected: xr.Variable, ruler: Ruler) -> None:
    """Attributes survive slicing and relabelling, so a record may describe a grid that is gone."""
    found = field.coords.variables.get(name)
    if found is None or ruler.dim not in found.dims:
        now = "no such coordinate"
    else:
        unit = _units.clean(found.attrs.get("units"))
        ratio = 1.0 if unit is None else _units.factor(unit, ruler.unit)
        if found.dtype.kind in "iuf" and found.sizes[ruler.dim] == expected.shape[-1] and ratio:
            slack = 1e-6 * np.ptp(expected.values.astype(float), axis=-1).min() / expected.shape[-1]
            slack += 2 * np.finfo(found.dtype if found.dtype.kind == "f" else float).eps * abs(expected.values).max()
            if abs(found.to_base_variable().astype(float) * ratio - expected).values.max() <= slack:
                return
        now = _describe(found.transpose(..., ruler.dim).values, unit)
    raise GyratorError(
        f"The grid along {ruler.dim} has changed since the transform: the record expects "
        f"{_describe(expected.values, ruler.unit)}, and the field has {now}. Filter with a mask (G * mask) "
        f"rather than by slicing or relabelling, {_OTHERWISE}."
    )


def _describe(values: np.ndarray, unit: str | None) -> str:
    if values.size == 0 or values.dtype.kind not in "iuf":
        return "no positions"
    line = values.reshape(-1, values.shape[-1])[0]
    return f"{line.size} points from {line[0]:.6g} to {_units.describe(line[-1], unit)}"
