"""The parameters of a transform as coordinates, which xarray carries along with their frames.

A record then names the coordinate in place of the value, so results with different parameters have the same record.
"""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator.errors import GyratorError, _warn
from xgyrator.labelled.coordinates._angles import free_name
from xgyrator.labelled.record import _record, _stamps

#: The attribute of kept angles that names their transform's method.
_METHOD = "xgyrator_method"


def marked(angles: xr.Variable, entry: _record.Record) -> xr.Variable:
    return xr.Variable(angles.dims, angles.data, angles.attrs | {_METHOD: entry["method"]})


def named_in(attrs: Mapping) -> set[Hashable]:
    """The coordinates that a field's record needs, also for its earlier transforms."""
    record = _record.read_within(attrs)
    entries = [record, *record.get("history", ())]
    stated = (
        one for entry in entries for one in (entry.get("alpha"), entry.get("scale"), *entry.get("center", {}).values())
    )
    return {one["coordinate"] for one in stated if isinstance(one, dict) and "coordinate" in one}


def unrecorded(field: xr.DataArray, claimed: Collection = ()) -> xr.DataArray | None:
    """Kept angles of a gyrator transform that the field's record does not know, and no other has `claimed`."""
    known = {*named_in(field.attrs), *claimed}
    for name, one in field.coords.variables.items():
        if one.attrs.get(_METHOD, "frft") != "frft" and name not in known and name not in field.xindexes:
            return field[name]
    return None


def as_coordinates(
    entry: _record.Record,
    values: Mapping[str | None, xr.Variable],
    taken: Mapping[Hashable, xr.Variable],
    given: Collection = (),
) -> tuple[_record.Record, dict[Hashable, xr.Variable]]:
    """The entry with some of its scale and centres in coordinates, and those that are new.

    `values` has the scale under None and each centre under its dim. `taken` is the names that are in use, with any
    coordinate of that name. One that holds the same values already is used again. For a parameter that the caller has
    `given`, it must be the very array, because the names must not depend on values that are equal by chance.
    """
    entry, coords = entry | {"center": dict(entry["center"])}, dict[Hashable, xr.Variable]()
    roles = dict(zip(entry["dims"], "xy" if len(entry["dims"]) == 2 else entry["dims"], strict=True))
    for dim, variable in values.items():
        unit = (entry["scale"] if dim is None else entry["center"][dim])["unit"]
        variable = xr.Variable(variable.dims, variable.data, {"units": unit} if unit else {})
        stem = "scale" if dim is None else f"center_{roles[dim]}"
        alike = (name for name, other in taken.items() if str(name).startswith(stem) and _is_same(other, variable))
        alike = (name for name in alike if dim not in given or (variable.ndim and taken[name].data is variable.data))
        if (name := next(alike, None)) is None:
            name = free_name(list(taken), stem)
            coords[name] = variable
        if dim is None:
            entry["scale"] = {"coordinate": name, "unit": unit}
        else:
            entry["center"][dim] = {"coordinate": name, "unit": unit}
    return entry, coords


def _is_same(first: xr.Variable | None, second: xr.Variable) -> bool:
    if (
        first is None
        or first.dims != second.dims
        or _units.clean(first.attrs.get("units")) != second.attrs.get("units")
    ):
        return False
    if first.chunks is None and second.chunks is None:
        return np.array_equal(first.values, second.values, equal_nan=first.dtype.kind == "f")
    return getattr(first.data, "name", None) == getattr(second.data, "name", "")


def read(field: xr.DataArray, stated: Mapping[str, Any]) -> xr.Variable | None:
    """The scale or the centre in the coordinate that a record names, or None if that is gone."""
    found = field.coords.variables.get(stated["coordinate"])
    if found is None or found.dtype.kind not in "iuf":
        return None
    unit = _units.clean(found.attrs.get("units")) or stated["unit"]
    return xr.Variable(found.dims, found.data, {"units": unit} if unit else {})


def required(field: xr.DataArray, stated: Mapping[str, Any]) -> xr.Variable:
    if (found := read(field, stated)) is None:
        raise GyratorError(
            f"A parameter of this field's transform was in its coordinate {stated['coordinate']!r}, which is gone. "
            "Select frames without drop=True, and neither add nor average frames whose parameters differ."
        )
    return found


def warn_if_overwritten(field: xr.DataArray, record: _record.Record) -> None:
    """Appending to a zarr store keeps the first part's attributes, and the last part's scalar coordinates."""
    frames = _stamps.frames_of(field.attrs, record) or {}
    has_grown = any(field.sizes.get(dim, 0) > size for dim, size in frames.get("stack", {}).items())
    has_grown |= any(
        size > 1 and dim not in (*frames.get("stack", ()), *record["dims"]) for dim, size in field.sizes.items()
    )
    scalars = [name for name in frames.get("scalars", ()) if name in field.coords and not field[name].ndim]
    is_overridden = xr.get_options().get("use_new_combine_kwarg_defaults")  # type: ignore[no-untyped-call]
    if has_grown and is_overridden and scalars and len(scalars) == len(frames["scalars"]):
        _warn(
            "The frames may not match their recorded parameters: with xarray's new defaults, concat keeps only the "
            'scalar coordinates of the first result. Pass coords="all" to it.'
        )
    for name, value in frames.get("scalars", {}).items() if has_grown else ():
        now = field.coords.variables.get(name)
        if now is not None and not now.ndim and now.dtype.kind == "f" and not np.isclose(now.values, value, 1e-6, 0):
            _warn(
                f"The frames may not match their recorded parameters: {name} is {float(now.values):.6g} for all, but "
                f"was {value:.6g} for the first, as after appending results whose {name} differs. A store holds only "
                "one scalar. Give such a parameter as a DataArray along the dim that you append to."
            )
