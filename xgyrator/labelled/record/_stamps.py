"""Attributes beside the record that reveal what xarray has done to a field since. docs/formats.md describes them.

Arithmetic drops an attribute whose values differ, so a sum of results loses its record. An axis stamp is named
after its own content, so a sum keeps that of every term. The record itself stays free of whatever differs
between two results of one transform.
"""

import json
import zlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgyrator.labelled.coordinates import _errors, _packing
from xgyrator.labelled.record import _record

_AXIS, _FRAMES = f"{_record.KEY}_axis_", f"{_record.KEY}_frames"
#: Stamps that name a coordinate, or that could not list lazy angles, have the newer format.
_FORMAT, _NEWEST = 1, 2
#: The most axis stamps that an earlier field keeps in the history, and the most angles that are listed.
_TERMS, _ANGLES = 8, 4096

Stamp = dict[str, Any]


def without_record(attrs: Mapping) -> dict:
    return {key: value for key, value in attrs.items() if key not in (_record.KEY, _FRAMES) and not _is_axis(key)}


def without_frames(attrs: Mapping) -> dict:
    """For a result that is put together from blocks, each of which had a stamp for its own frames."""
    return {key: value for key, value in attrs.items() if key != _FRAMES}


def with_copied(attrs: Mapping, names: Iterable[str]) -> dict:
    """The attributes of a result beside which some variables were copied."""
    if _record.QUATERNION_KEY in attrs:
        outer = json.loads(attrs[_record.QUATERNION_KEY])
        return {**attrs, _record.QUATERNION_KEY: json.dumps(outer | {"attrs": with_copied(outer["attrs"], names)})}
    if _FRAMES not in attrs:
        return dict(attrs)
    frames = _parse(attrs, _FRAMES)
    return {**attrs, _FRAMES: json.dumps(frames | {"copied": sorted({*frames.get("copied", ()), *names})})}


def copied_beside(attrs: Mapping) -> list[str]:
    attrs = _record.within(attrs)
    return _parse(attrs, _FRAMES).get("copied", []) if _FRAMES in attrs else []


def only_record(attrs: Mapping) -> dict:
    """What `without_record` leaves out."""
    return {key: value for key, value in attrs.items() if key in (_record.KEY, _FRAMES) or _is_axis(key)}


def only_axes(attrs: Mapping) -> dict:
    return {key: value for key, value in attrs.items() if _is_axis(key)}


def of_sum(stamps: Sequence[Stamp]) -> dict[str, str]:
    """The axis stamps of a field that combines others. A few distinct ones show whether those agree."""
    distinct = {repr([one[key] for key in ("dims", "scale", "center")]): one for one in stamps}
    attrs: dict[str, str] = {}
    for one in list(distinct.values())[:_TERMS]:
        ends = {dim: np.linspace(*ends) for dim, ends in one["grid"].items()}
        attrs |= axis(one, ends, **{key: one[key] for key in ("transform",) if one.get(key)})
    return attrs


def _is_axis(key: object) -> bool:
    return isinstance(key, str) and key.startswith(_AXIS)


def _parse(attrs: Mapping, key: str) -> Stamp:
    return _record.parse(attrs[key], f'The attribute "{key}"', "Delete it to use the field without it.", _NEWEST)


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def identity(record: _record.Record) -> str | None:
    """Names the transform of a record."""
    if "method" not in record:
        return None
    return f"{record['method']}-{_checksum(repr([record.get(key) for key in ('alpha', 'alpha_y', 'options')]))}"


def axis(entry: Mapping, positions: Mapping[str, np.ndarray], **more: Any) -> dict[str, str]:
    grid = {
        dim: [float(at[0]), float(at[-1]), at.size] for dim, at in positions.items() if at.ndim == 1 and at.size > 1
    }
    text = json.dumps(
        {
            "format": _NEWEST if _record.names_coordinates(entry) else _FORMAT,
            **{key: entry[key] for key in ("dims", "scale", "center")},
            "grid": grid,
            **more,
        }
    )
    return {_AXIS + _checksum(text): text}


def placed(entry: _record.Record, positions: Mapping[str, np.ndarray], *, is_mode: bool = False) -> dict[str, str]:
    """The attributes of a field that has a scale and a centre, and no transform to undo."""
    return {_record.KEY: _record.write(entry), **axis(entry, positions, **({"mode": True} if is_mode else {}))}


def transformed(
    entry: _record.Record,
    positions: Mapping[str, np.ndarray],
    field: xr.DataArray,
    angles: np.ndarray | None,
    added: Mapping[Hashable, xr.Variable],
) -> dict[str, str]:
    """The attributes of the result that `entry` makes of `field`.

    `angles` are those of its coordinate, if any are known. `added` is the coordinates that the result gains.
    """
    previous, name = _record.read(field.attrs), identity(entry)
    stack = [dim for dim in field.dims if dim not in entry["dims"]]
    singles = {key: one for key, one in field.coords.variables.items() if one.size == 1}
    singles = {key: one for key, one in singles.items() if key not in _errors.among(singles)}
    distinct = None if angles is None else np.unique(angles)
    frames = {
        "format": _NEWEST if angles is None and isinstance(entry["alpha"], dict) else _FORMAT,
        "transform": name,
        "stack": {str(dim): field.sizes[dim] for dim in stack},
        "unique": [str(dim) for dim in stack if dim in field.xindexes and field.get_index(dim).is_unique],
        "spans": {str(dim): span for dim in stack if (span := span_of(field, dim))},
        "labels": {str(key): label(one) for key, one in singles.items()},
        "angles": None if distinct is None or distinct.size > _ANGLES else _packing.pack(distinct),
        "range": None if distinct is None else [distinct[0], distinct[-1]],
        "history": _history(field, previous),
    }
    if "parameters" in entry:
        frames["scalars"] = {key: float(added[key].values) for key in entry["parameters"] if not added[key].ndim}
    attrs = {_record.KEY: _record.write(entry, previous), _FRAMES: json.dumps(frames)}
    return attrs | other_axes(field.attrs, entry["dims"]) | axis(entry, positions, transform=name)


def other_axes(attrs: Mapping, dims: Sequence[str]) -> dict[str, str]:
    """An operation along one dim leaves the centre along the other as it was. These are the stamps that say so."""
    stamps: dict[str, str] = {}
    for old in read(attrs) if len(dims) == 1 else ():
        if others := [dim for dim in old["dims"] if dim not in dims]:
            kept = {"dims": others, "scale": old["scale"], "center": {dim: old["center"][dim] for dim in others}}
            ends = {dim: np.linspace(*old["grid"][dim]) for dim in others if dim in old["grid"]}
            stamps |= axis(kept, ends, **({"mode": True} if old.get("mode") else {}))
    return stamps


def span_of(field: xr.DataArray, dim: Hashable) -> list[float] | None:
    """The least and the greatest label along a dim, if those are numbers or times."""
    labels = field.coords.variables.get(dim)
    if labels is None or labels.chunks or labels.dtype.kind not in "iufM" or not labels.size:
        return None
    values = labels.values.astype("M8[us]") if labels.dtype.kind == "M" else labels.values
    ends = [float(end.astype(float)) for end in (values.min(), values.max())]
    return ends if np.isfinite(ends).all() else None


def label(variable: xr.Variable) -> str:
    return str(variable.values.flat[0])[:40]


def _history(field: xr.DataArray, previous: _record.Record) -> list[dict]:
    """For each earlier field, latest first, its axis stamps and its frames stamp."""
    latest: dict[str, Any] = {"axes": dict(list(only_axes(field.attrs).items())[:_TERMS])}
    frames = frames_of(field.attrs, previous)
    older = frames.pop("history") if frames else []
    if isinstance(alpha := previous.get("alpha"), dict) and alpha["coordinate"] not in field.coords:
        # A later sweep may take the name, and its angles are not these.
        frames = {"format": _FORMAT, "transform": identity(previous), "gone": True}
    return [latest | {"frames": frames}, *older][: _record.DEPTH - 1]


def restored(attrs: Mapping, record: _record.Record) -> dict[str, str]:
    """The attributes that the field had before the transform of `record`."""
    text, frames = _record.before(record), frames_of(attrs, record)
    found = {} if text is None else {_record.KEY: text}
    if frames and frames["history"]:
        latest, *older = frames["history"]
        found |= {_FRAMES: json.dumps(latest["frames"] | {"history": older})} if latest["frames"] else {}
        found |= latest["axes"]
    return found


def frames_of(attrs: Mapping, record: _record.Record) -> Stamp | None:
    """The frames stamp, if there is one that belongs to this record."""
    frames = _parse(attrs, _FRAMES) if _FRAMES in attrs else None
    return frames if frames and frames["transform"] == identity(record) else None


def read(attrs: Mapping) -> Sequence[Stamp]:
    """The axis stamps. If the record has no stamp, one is made from it."""
    stamps, record = [_parse(attrs, key) for key in attrs if _is_axis(key)], _record.read(attrs)
    if "scale" not in record or any(all(one[key] == record[key] for key in ("scale", "center")) for one in stamps):
        return stamps
    grid = {}
    if record.get("method", "dft") != "dft" and not record.get("options", {}).get("full"):
        packed = record.get("out_grid") or record.get("input", {})
        grid = {dim: [one["first"], one["last"], one["size"]] for dim, one in packed.items() if one["size"] > 1}
    return [record | {"grid": grid, "transform": identity(record)}, *stamps]
