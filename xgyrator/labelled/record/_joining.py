"""One record for fields that are joined into a stack."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator.errors import GyratorError, _catching
from xgyrator.labelled.coordinates._angles import free_name
from xgyrator.labelled.coordinates._geometry import SCALE
from xgyrator.labelled.record import _frame_angles, _parameters, _record, _stamps

#: What may differ between records that are joined.
_FREE = ("format", "alpha", "route", "scale", "center", "history")

Coords = dict[Hashable, xr.Variable]


def joined(fields: Sequence[xr.DataArray]) -> tuple[dict[str, str], list[Coords]]:
    """The attributes of the joined record, and the coordinates that each field needs for it.

    Angles, scales and centres that differ become coordinates. If more differs, there is nothing that one inverse could
    undo, and only the stamps of the axes remain.
    """
    records, none = [_record.read(field.attrs) for field in fields], [Coords() for _ in fields]
    axes = [_stamps.only_axes(field.attrs) for field in fields]
    is_sound = all(map(_is_as_recorded, fields, records))
    if is_sound and _are_equal(records) and _are_equal(axes):
        return _stamps.without_frames(_stamps.only_record(fields[0].attrs)), none
    stamps = [_stamps.read(field.attrs) for field in fields]
    if not all(stamps):
        return {}, none
    fixed = [{key: value for key, value in record.items() if key not in _FREE} for record in records]
    is_alike = _are_equal(fixed) and _are_equal([[one["grid"] for one in own] for own in stamps])
    is_alike &= len(stamps[0]) == 1 and all("scale" in record for record in records)
    if is_sound and is_alike and (found := _with_parameters(fields, records, stamps[0][0])):
        return found
    return _stamps.of_sum([one for own in stamps for one in own]), none


def _are_equal(values: Sequence[Any]) -> bool:
    return all(value == values[0] for value in values)


def _is_as_recorded(field: xr.DataArray, record: _record.Record) -> bool:
    """Whether its inverse needs nothing from its frames stamp, which holds for this field alone."""
    if "method" not in record:
        return True
    frames = _stamps.frames_of(field.attrs, record)
    if frames and any((one["frames"] or {}).get("gone") for one in frames["history"]):
        return False
    try:
        with _catching() as doubts:
            angles = _frame_angles.recorded_angles(field, record)
            _parameters.warn_if_overwritten(field, record)
            if angles.name is None:
                return not doubts
            is_plain = np.array_equal(angles.values, _units.radians(field[angles.name].variable))
    except GyratorError:
        return False
    return is_plain and angles.name == record["alpha"]["coordinate"] and not doubts


def _with_parameters(
    fields: Sequence[xr.DataArray], records: Sequence[_record.Record], stamp: _stamps.Stamp
) -> tuple[dict[str, str], list[Coords]] | None:
    """None if only some of the fields have a parameter in a coordinate already."""
    taken: dict[Hashable, Any] = {name: None for field in fields for name in (*field.dims, *field.coords)}
    angles = [record.get("alpha") for record in records]
    places = [{SCALE: record["scale"], **record["center"]} for record in records]
    differing = [key for key in places[0] if not _are_equal([one[key] for one in places])]
    if any(
        "coordinate" in one[key] or one[key]["unit"] != places[0][key]["unit"] for one in places for key in differing
    ):
        return None
    if not _are_equal(angles) and any(isinstance(angle, dict) for angle in angles):
        return None

    each = []
    for record, place, angle in zip(records, places, angles, strict=True):
        values = {key: xr.Variable((), place[key]["value"]) for key in differing}
        entry, coords = _parameters.as_coordinates(record, values, taken)
        if not _are_equal(angles):
            coords[name := free_name(list(taken))] = xr.Variable((), angle, {"units": "rad"})
            entry |= {"alpha": {"coordinate": name}, "route": entry["options"]["route"]}
        each.append(coords)
    if not _are_equal([record.get("history") for record in records]):
        entry.pop("history", None)
    if "method" in entry and coords:
        entry["parameters"] = [*entry.get("parameters", ()), *coords]
    positions = {dim: np.linspace(*ends) for dim, ends in stamp["grid"].items()}
    more = {"transform": _stamps.identity(entry)} if "method" in entry else {}
    return {_record.KEY: _record.write(entry), **_stamps.axis(entry, positions, **more)}, each
