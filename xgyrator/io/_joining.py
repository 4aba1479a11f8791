"""Joins the labels of the files of a series, and finds where each file lies in the whole."""

import json
import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator.errors import GyratorError
from xgyrator.io.formats._contents import unit_attrs
from xgyrator.io.stores._attrs import plain
from xgyrator.io.stores._place import Place
from xgyrator.labelled import _fields
from xgyrator.labelled.coordinates._angles import FROM_ATTRS
from xgyrator.labelled.record import _joining, _record, _stamps

#: The dim along which files are stacked, until it gets its name.
FILES = "\0files"
#: Results use these names, so the attributes get others.
_RESERVED = {"filename", "frame", "file", "field", "error", "k", "l", "p", "u", "v", "row", "column"}
_NUMBER = "\0number"


@dataclass(frozen=True)
class Joined:
    coords: dict[Hashable, xr.Variable]
    attrs: dict
    #: The number of the file at each position. Its dims are those that the files are joined along.
    numbers: xr.Variable


def mixed(what: str, file: Place, found: object, model: Place, expected: object) -> GyratorError:
    return GyratorError(
        f"The frames have mixed {what}: {file} has {found}, and {model.path.name} has {expected}. "
        "Move the odd files away, or pick the frames with a glob pattern."
    )


def _joinable_dims(field: xr.DataArray) -> list[Hashable]:
    """The dims of a file along which another file may go on."""
    image = _fields.named_dims(field.dims) or (field.dims if field.ndim == 2 else ())
    return [dim for dim in field.dims if dim in field.xindexes and dim not in image]


def require_same_grid(files: Sequence[Place], grids: Sequence[Mapping[str, xr.Variable]]) -> None:
    """For two files."""
    for dim in dict.fromkeys(dim for grid in grids for dim in grid):
        first, second = _alike(files, dim, [grid.get(dim) for grid in grids])
        if first.shape == second.shape and not first.equals(second):
            raise mixed("coordinates", files[1], f"one {dim}", files[0], "another")


def join(files: Sequence[Place], fields: Sequence[xr.DataArray], may_sort: bool) -> Joined:
    """Files go on along the dims whose labels differ. If there is none, they are stacked along a new one."""
    record, parameters = _joining.joined(fields)
    attrs, from_attrs = _joined_attrs(files, fields, {name for own in parameters for name in own})
    coords = [dict(field.coords.variables) | own for field, own in zip(fields, parameters, strict=True)]
    names = dict.fromkeys(name for own in coords for name in own)
    columns = {name: _alike(files, name, [own.get(name) for own in coords]) for name in names} | from_attrs
    differing = [name for name, column in columns.items() if not all(one.equals(column[0]) for one in column)]
    dims = [dim for dim in fields[0].dims if dim in differing]
    for dim in dims:
        if dim not in _joinable_dims(fields[0]) or fields[0].ndim - len(dims) < 2:
            odd = next(file for file, one in zip(files, columns[dim], strict=True) if not one.equals(columns[dim][0]))
            raise mixed("coordinates", odd, f"one {dim}", files[0], "another")
    shared = {name: column[0] for name, column in columns.items() if name not in differing}
    if not differing:
        return Joined(shared, attrs | record, xr.Variable(FILES, np.arange(len(files))))

    parts = []
    for number in range(len(files)):
        own = {name: columns[name][number] for name in differing}
        sizes = {dim: own[dim].size for dim in dims} or {FILES: 1}
        spread = {name: one if name in dims else _spread(one, sizes) for name, one in own.items()}
        parts.append(xr.Dataset({_NUMBER: _spread(xr.Variable((), number), sizes)} | spread))
    whole = _concatenated(parts, dims, files[0], may_sort)
    for name in from_attrs:
        whole.variables[name].encoding[FROM_ATTRS] = True
    return Joined(shared | {name: whole.variables[name] for name in differing}, attrs | record, whole[_NUMBER].variable)


def _spread(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """A coordinate that differs runs along every dim that the files are joined along."""
    return variable.set_dims({**sizes, **variable.sizes})


def _concatenated(parts: list[xr.Dataset], dims: Sequence[Hashable], first: Place, may_sort: bool) -> xr.Dataset:
    """In the order of their labels, or in that of the files if the labels give none."""
    options: dict[str, Any] = {"data_vars": "all", "coords": "minimal", "compat": "override", "join": "exact"}
    if len(dims) > 1 or (dims and may_sort):
        try:
            whole = xr.combine_by_coords(parts, combine_attrs="override", **options)
            # xarray keeps only one of several files that have the same labels.
            if np.unique(whole[_NUMBER]).size == len(parts):
                return whole  # type: ignore[return-value]
        except (ValueError, TypeError):
            pass
    if len(dims) > 1:
        raise GyratorError(
            f"The files beside {first} differ in their labels along {' and '.join(map(str, dims))}, and do not fill a "
            "grid. Pick files that differ along one dim with a glob pattern."
        )
    return xr.concat(parts, dims[0] if dims else FILES, **options)


def _alike(files: Sequence[Place], name: Hashable, column: Sequence[xr.Variable | None]) -> list[xr.Variable]:
    """Each file's coordinate of one name, in the unit of the first. It is NaN where a file lacks it."""
    source, model = next((file, one) for file, one in zip(files, column, strict=True) if one is not None)
    unit, result = _units.clean(model.attrs.get("units")), []
    for file, one in zip(files, column, strict=True):
        if one is None and model.ndim and name in model.dims:
            raise mixed("coordinates", file, f"no {name}", source, "one")
        if one is None:
            blank = {"M": "NaT", "m": "NaT", "O": "", "U": "", "S": ""}.get(model.dtype.kind, np.nan)
            one = xr.Variable((), np.array(blank, model.dtype if isinstance(blank, str) else float), model.attrs)
        if _kind(one) != _kind(model):
            raise mixed(f"types of {name}", file, one.dtype, source, model.dtype)
        if (own := _units.clean(one.attrs.get("units"))) != unit:
            if (ratio := _ratio(own, unit)) is None or _kind(one) != "number":
                raise mixed(f"units of {name}", file, own or "none", source, unit or "none")
            values = one.values * ratio
            is_same = values.shape == model.shape and np.allclose(values, model, 0, 1e-12 * np.abs(values).max())
            one = model if is_same else xr.Variable(one.dims, values, model.attrs)
        result.append(one)
    return result


def _kind(variable: xr.Variable) -> str:
    kind = variable.dtype.kind
    return "number" if kind in "biufc" else kind if kind in "Mm" else "text"


def _ratio(old: str | None, new: str | None) -> float | None:
    before, after = _units.in_radians(old), _units.in_radians(new)
    return before / after if before and after else _units.factor(old, new)


def _joined_attrs(
    files: Sequence[Place], fields: Sequence[xr.DataArray], taken: set[Hashable]
) -> tuple[dict, dict[Hashable, list[xr.Variable]]]:
    """The attributes that all files share, and the single numbers and texts that differ, as coordinates."""
    units = [unit_attrs(field.attrs).get("units") for field in fields]
    for file, unit in zip(files, units, strict=True):
        if unit != units[0] and _units.factor(unit, units[0]) != 1:
            raise mixed("units", file, unit or "none", files[0], units[0] or "none")
    each = [_stamps.without_record(field.attrs) for field in fields]
    taken = taken | _RESERVED | {name for field in fields for name in (*field.dims, *field.coords, field.name)}
    shared, columns = {}, dict[Hashable, list[xr.Variable]]()
    for key in dict.fromkeys(key for attrs in each for key in attrs):
        values = [attrs.get(key) for attrs in each]
        if all(_is_same(value, values[0]) for value in values) or unit_attrs({key: values[0]}):
            shared[key] = values[0]
        elif not str(key).startswith(_record.KEY) and all(map(_is_single, values)):
            name = re.sub(r"\W", "_", str(key))
            while name in taken or name in columns:
                name += "_of_file"
            try:
                columns[name] = _alike(files, key, [None if one is None else _as_number(one, values) for one in values])
            except GyratorError:
                columns[name] = [xr.Variable((), np.array("" if one is None else str(one), object)) for one in values]
    return shared, columns


def _is_same(first: Any, second: Any) -> bool:
    return json.dumps(plain(first)) == json.dumps(plain(second)) or (
        np.isscalar(first) and np.array_equal(first, second)
    )


def _is_single(value: Any) -> bool:
    return value is None or isinstance(value, str | numbers.Number | np.bool_)


def _as_number(value: Any, among: Sequence) -> xr.Variable:
    """A number, or text such as "532nm" or "2 ms"."""
    if isinstance(value, numbers.Integral) and abs(int(value)) > 2**53 and None in among:
        raise GyratorError(f"{value} would lose digits beside NaN.")
    if not isinstance(value, str):
        return xr.Variable((), value)
    found = re.fullmatch(rf"\s*({_units.NUMBER})(\s*)([^\W\d]+|°)\s*", value)
    if not found or not (found[2] or _units.is_length(found[3]) or _units.is_angle(found[3])):
        raise GyratorError(f"{value!r} is no number with a unit.")
    return xr.Variable((), float(found[1]), {"units": found[3]})
