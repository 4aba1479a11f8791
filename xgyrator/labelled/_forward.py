"""Checks the arguments of a forward transform and turns them into an operation."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.errors import GyratorError
from xgyrator.kernels._grid import Spec
from xgyrator.kernels.methods import _table
from xgyrator.labelled import _fields, _record
from xgyrator.labelled._operation import Operation, make_operation, out_positions, position_name, true_attrs
from xgyrator.labelled.coordinates import _angles, _geometry, _units
from xgyrator.labelled.coordinates._ruler import Ruler, measure


def prepare_gyrator(
    field: Any,
    alpha: Any,
    *,
    method: str = "auto",
    dims: Any = None,
    scale: Any = None,
    center: Any = None,
    out_grid: Any = None,
    antialias: bool = False,
    route: str = "auto",
    full: bool = False,
    dtype: Any = None,
    nan_policy: str = "raise",
) -> Operation:
    chosen = _table.named(method)
    field, rulers, record = _fields.locate(field, dims)
    if not chosen.takes_uneven_input:
        for ruler in rulers:
            ruler.require_even(', or pass method="direct"')
    central = chosen.keeps_grid and out_grid is None
    geometry = _geometry.resolve(rulers, scale, center, record, central=central, offer=", or choose an out_grid=")
    angles = _angles.resolve(alpha, field, geometry.dims)

    out_rulers = rulers if out_grid is None else out_rulers_of(out_grid, rulers)
    spec = Spec(
        method,
        float(angles.values.flat[0]),
        geometry.grid(),
        precision(field, dtype),
        route,
        None if out_grid is None else geometry.grid(out_rulers),
        bool(antialias),
        bool(full),
    )
    _table.check_options(spec)
    return forward_operation(field, geometry, spec, angles, out_rulers, nan_policy, record)


def precision(field: xr.DataArray, dtype: Any) -> str:
    return _table.result_dtype(field.dtype) if dtype is None else _table.requested_dtype(dtype)


def forward_operation(
    field: xr.DataArray,
    geometry: _geometry.Geometry,
    spec: Spec,
    angles: _angles.Angles,
    out_rulers: Sequence[Ruler],
    nan_policy: str,
    previous: _record.Record,
) -> Operation:
    method = _table.method_of(spec)
    specs = [spec]
    if angles.values.ndim and (spec.route != "auto" or not method.keeps_grid):
        specs = [replace(spec, alpha=angle) for angle in np.unique(angles.values).tolist()]
    for each in specs:
        method.check(each)
    if not method.keeps_grid and len({method.out_grid(each).shape for each in specs}) > 1:
        spec = replace(spec, square=True)

    new_coords, old_coords = dict(angles.coords), list[Hashable]()
    same_grid = method.keeps_grid and not spec.full
    positions = out_positions(geometry, spec, angles, out_rulers) if not same_grid or spec.out_grid else None
    for i, ruler in enumerate(geometry.rulers):
        position = xr.Variable(ruler.dim, ruler.values) if positions is None and not ruler.given else None
        if positions is not None and not (ruler.given and np.array_equal(positions[i].values, ruler.values)):
            position = positions[i]
            old_coords.append(ruler.dim)
            if ruler.given:
                position.attrs = true_attrs(field[ruler.dim].attrs, grid_changed=True)
        if position is not None:
            new_coords[position_name(position, i)] = position
    for name in set(new_coords) & set(_fields.SWEEP_COORDS) - set(geometry.dims):
        if name in field.dims or name in field.coords:
            raise GyratorError(f"A dft sweep calls its positions u and v, and the field has a {name}. Rename it.")

    entry = {
        "method": spec.method,
        "alpha": spec.alpha if angles.name is None else {"coordinate": angles.name},
        **({} if spec.alpha_y is None else {"alpha_y": spec.alpha_y}),
        "route": method.route(spec) if angles.name is None else spec.route,
        **geometry.entry(),
        "options": {key: getattr(spec, key) for key in ("route", "antialias", "full", "square")},
        "nan_policy": nan_policy,
        "input": {r.dim: {**r.packed, "given": r.given} for r in geometry.rulers},
        "out_grid": spec.out_grid and {ruler.dim: ruler.packed for ruler in out_rulers},
    }
    return make_operation(
        field,
        geometry,
        spec,
        angles,
        inverse=False,
        out_rulers=out_rulers,
        out_shape=method.out_grid(spec).shape,
        nan_policy=nan_policy,
        new_coords=new_coords,
        old_coords=old_coords,
        record=_record.write(entry, previous),
    )


def out_rulers_of(out_grid: Any, rulers: Sequence[Ruler]) -> tuple[Ruler, ...]:
    """Where to evaluate, in the input's units. A dim that `out_grid` leaves out keeps its positions."""
    dims = [ruler.dim for ruler in rulers]
    coords = getattr(out_grid, "coords", out_grid)
    names = set(coords) if isinstance(coords, Mapping) else set()
    if not names & set(dims) or (isinstance(out_grid, dict) and names - set(dims)):
        raise GyratorError(
            f"out_grid must give coordinates for the dims {tuple(dims)}, and it has {sorted(map(str, names))}. "
            f'Pass {{"{dims[1]}": ..., "{dims[0]}": ...}}, or a field or xg.grid with such coordinates.'
        )
    return tuple(_out_ruler(coords[ruler.dim], ruler) if ruler.dim in names else ruler for ruler in rulers)


def _out_ruler(coordinate: Any, ruler: Ruler) -> Ruler:
    values = np.atleast_1d(np.asarray(coordinate))
    if values.ndim != 1:
        raise GyratorError(f"out_grid gives {ruler.dim} the shape {values.shape}. Pass one list of positions.")
    unit = _units.clean(getattr(coordinate, "attrs", {}).get("units"))
    ratio = 1.0 if unit is None else _units.factor(unit, ruler.unit)
    if ratio is None:
        raise GyratorError(
            f"out_grid gives {ruler.dim} in {unit}, and the field's {ruler.dim} has "
            f"{ruler.unit or 'no unit'}. Give both the same kind of unit."
        )
    try:
        return measure(ruler.dim, values if ratio == 1 else values * ratio, ruler.unit, fewest=1)
    except GyratorError as error:
        raise GyratorError(f"In out_grid: {error}") from None
