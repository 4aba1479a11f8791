"""Reads each frame's angle from the record, and checks that the frames are still those that were transformed."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError, _catching, _warn
from xgyrator.labelled.coordinates import _packing
from xgyrator.labelled.coordinates._angles import Angles
from xgyrator.labelled.record import _record, _stamps

#: Applies a function to the blocks of a lazy array.
Later = Callable[[Callable[[np.ndarray], np.ndarray], Any], Any]


def recorded_angles(field: xr.DataArray, record: _record.Record, later: Later | None = None) -> Angles:
    """The angles of the field's frames, with a warning if the frames may not match the record.

    With `later`, angles in a lazy coordinate stay lazy, and are checked when they are computed.
    """
    frames, alpha = _stamps.frames_of(field.attrs, record), record["alpha"]
    terms = {stamp.get("transform") for stamp in _stamps.read(field.attrs)} - {None, _stamps.identity(record)}
    problem = "it combines the results of several transforms" if terms else None
    if not isinstance(alpha, dict):
        problem = problem or (frames and _why_frames_may_differ(field, record["dims"], frames)) or None
        _doubt(problem, f"the recorded angle of {alpha:.6g} rad throughout")
        return Angles(_units.radians(alpha))
    name = _coordinate_name(field, alpha["coordinate"], frames)
    coordinate = field.coords.variables[name]
    read = functools.partial(
        _radians, name, dict(coordinate.attrs), frames, name in record.get("parameters", ()), problem
    )
    if later is not None and hasattr(coordinate._data, "dask") and coordinate.ndim:
        # Whether they are degrees must be decided once for all.
        is_plain = _units.split(coordinate)[1] == "rad" and not (frames and frames["angles"])
        return Angles(later(read, coordinate.data if is_plain else coordinate.data.rechunk(-1)), coordinate.dims, name)
    return Angles(read(coordinate.values), coordinate.dims, name)


def _doubt(problem: str | None, used: str) -> None:
    if problem:
        _warn(
            f"The frames may not match their recorded angles: {problem}. The inverse uses {used}. To give or confirm "
            f"the angles, pass {keyword('alpha')}, as a number or as a DataArray with one for each frame. Results "
            f"that are made with {keyword(keep='parameters')} take their angles along."
        )


def _coordinate_name(field: xr.DataArray, name: str, frames: _stamps.Stamp | None) -> str:
    if frames and not frames.get("gone") and name not in field.coords:
        in_radians = (key for key, one in field.coords.variables.items() if one.attrs.get("units") == "rad")
        renamed = [key for key in in_radians if frames["range"] and _are_recorded(field[key].values, frames)]
        name = str(renamed[0]) if len(renamed) == 1 else name
    if name not in field.coords or (frames and frames.get("gone")):
        raise GyratorError(
            f"The angles of this field were in its coordinate {name!r}, which is gone. Select frames without "
            f"drop=True and do not reduce over the angles, or pass them as {keyword('alpha')}."
        )
    if field.coords.variables[name].dtype.kind not in "iuf":
        raise GyratorError(
            f"The coordinate {name!r} no longer holds this field's angles. Pass them as {keyword('alpha')}."
        )
    return name


def _radians(
    name: str, attrs: dict, frames: _stamps.Stamp | None, is_believed: bool, problem: str | None, labels: np.ndarray
) -> np.ndarray:
    """The angles that the labels in a coordinate stand for."""
    with _catching():  # The record tells more about the unit than the values do.
        values = _units.radians(xr.DataArray(labels, attrs=attrs))
    if frames is not None and frames["range"] is not None and not _are_recorded(values, frames):
        if frames["angles"] and _are_recorded(np.deg2rad(labels), frames):
            # Labels in degrees, which kept the old unit or got none.
            values = np.asarray(np.deg2rad(labels, dtype=float))
        elif not is_believed:
            problem = problem or f"its coordinate {name!r} holds angles that the transform did not use"
    _doubt(problem, f"the angles in its coordinate {name!r}, as radians")
    return values


def _are_recorded(values: np.ndarray, frames: _stamps.Stamp) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    known = np.array(frames["range"]) if frames["angles"] is None else _packing.unpack(frames["angles"])
    slack = 2e-7 * np.maximum(np.abs(values), 1)
    if frames["angles"] is None:
        return bool(((known[0] - slack <= values) & (values <= known[1] + slack)).all())
    return bool(
        (np.abs(known[np.searchsorted(known, values - slack).clip(max=known.size - 1)] - values) <= slack).all()
    )


def _why_frames_may_differ(field: xr.DataArray, core: list[str], frames: _stamps.Stamp) -> str | None:
    """Why some frames may stem from another transform: concat and groupby keep only the first one's record."""
    if not set(core) <= set(field.dims):
        return None  # The grid has changed, which is refused.
    then, data = frames["stack"], field.data if field.chunks is None else None
    stack = {dim: size for dim, size in field.sizes.items() if dim not in core and size > 1}
    now = {str(dim): size for dim, size in stack.items() if not _repeats(field, data, dim)}
    count, recorded = math.prod(now.values()), math.prod(then.values())
    is_reshaped = count == recorded and not any(dim in field.coords and field[dim].ndim == 0 for dim in then)
    if count > recorded or (
        any(size > then.get(dim, 1) for dim, size in now.items()) and not (is_reshaped and now.keys() != then.keys())
    ):
        return f"it has frames along {', '.join(now)} that the transform did not make, as after concat or groupby"
    for dim in frames["unique"]:
        if dim in now and dim in field.xindexes and not field.get_index(dim).is_unique:
            return f"some labels of {dim} come twice, as after concat"
    for name, label in frames["labels"].items():
        if name in field.coords and field[name].size == 1 and _stamps.label(field[name].variable) != label:
            return f"the transform was of the frame with {name} = {label}, and this is another"
    for dim, (low, high) in frames.get("spans", {}).items():
        span = _stamps.span_of(field, dim) if field.sizes.get(dim, 1) < then[dim] else None
        if span and (span[0] < low - 1e-6 * (high - low) or span[1] > high + 1e-6 * (high - low)):
            return f"it has labels of {dim} that the transform did not see, as in a selection after concat"
    base = getattr(data, "base", None)
    if isinstance(base, np.ndarray) and base.dtype == field.dtype and base.ndim > 2:
        whole, rest = divmod(base.size, math.prod(field.sizes.get(dim, 1) for dim in core))
        if whole > recorded and not rest:
            return "it was picked from more frames than the transform made, as after concat or groupby"
    return None


def _repeats(field: xr.DataArray, data: object, dim: Hashable) -> bool:
    """Whether a dim only repeats the same frames, as one from expand_dims does."""
    return isinstance(data, np.ndarray) and any(data.strides) and data.strides[field.dims.index(dim)] == 0
