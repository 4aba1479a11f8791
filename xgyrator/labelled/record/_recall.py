"""Converts a recorded scale and centre to the coordinates that a field has now."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import keyword
from xgyrator.errors import _warn
from xgyrator.labelled.coordinates._geometry import SCALE, Recalled
from xgyrator.labelled.coordinates._ruler import Ruler
from xgyrator.labelled.record import _parameters, _stamps

#: In a coordinate's encoding: the name that it had. It is set only if a renaming could not be detected otherwise.
FORMER_NAME = "xgyrator_dim"
#: Positions this close, as a share of the step, are the same.
_SLACK = 2e-3
_USUAL_NAMES = {"u": "x", "v": "y"}


class _Change(IntEnum):
    """What has become of an axis. The higher, the better it matches."""

    UNKNOWN, CUT, MOVED, NONE = range(4)


@dataclass(frozen=True)
class _AxisMatch:
    change: _Change
    #: In the recorded unit.
    center: float
    is_sure: bool = True
    is_stretched: bool = False


def recall(field: xr.DataArray, rulers: Sequence[Ruler]) -> Recalled:
    stamps = _stamps.read(field.attrs)
    each = [_recall(stamp, field, rulers) for stamp in stamps]
    if len(each) < 2:
        return each[0] if each else Recalled()

    warnings = {name: text for one in each for name, text in one.warnings.items()}
    scale, centers = (
        next((one.scale for one in each if one.scale), None),
        {dim: center for one in each for dim, center in one.centers.items()},
    )
    steps = {
        ruler.dim: abs(ruler.step) * (_units.factor(ruler.unit, centers[ruler.dim]["unit"]) or 1)
        for ruler in rulers
        if ruler.dim in centers
    }
    differ = []
    if scale and not all(one.scale and _agree(scale, one.scale, 1e-9 * scale["value"]) for one in each):
        scale, differ = None, ["scale"]
    if not all(
        _agree(centers[dim], center, _SLACK * steps[dim]) for one in each for dim, center in one.centers.items()
    ):
        centers, differ = {}, [*differ, "center"]
    # A sum of modes of different sizes is an ordinary beam without a scale, so it gets no warning.
    if differ and not all(stamp.get("mode") for stamp in stamps):
        names, keywords = " and ".join(differ), " and ".join(keyword(name) for name in differ)
        problem = f"This field combines others whose {names} differ, so it has none of its own. Pass {keywords}."
        warnings |= dict.fromkeys(differ, problem)
    varying = {key: values for one in each for key, values in one.varying.items()}
    for key in list(varying):
        # Another term of a sum has a single value for it.
        if any(one.scale if key is SCALE else key in one.centers for one in each):
            del varying[key]
            name = "scale" if key is SCALE else "center"
            warnings[name] = (
                f"This field combines others whose {name} differ, so it has none of its own. Pass {keyword(name)}."
            )
    return Recalled(scale, centers, warnings, varying)


def carried(
    recalled: Recalled, field: xr.DataArray, positions: Mapping[str, np.ndarray], warns: bool
) -> dict[str, str]:
    """The attributes that give the field's scale and centre to the same field at other positions, along (y, x)."""
    if recalled.scale is None and not recalled.varying:
        return {}
    for problem in dict.fromkeys(recalled.warnings.values()) if warns else ():
        _warn(problem)
    stated: dict[Any, Any] = {SCALE: recalled.scale, **recalled.centers}
    for key, values in recalled.varying.items():
        names = (name for name, one in field.coords.variables.items() if one._data is values._data)
        # Centres that have moved with their axis are in no coordinate, so the next call will ask for them.
        stated[key] = {"coordinate": next(names, "(moved)"), "unit": values.attrs.get("units")}
    entry = {"dims": list(positions)[::-1], "scale": stated.pop(SCALE), "center": stated}
    return _stamps.placed(entry, positions) if entry["scale"] else _stamps.axis(entry, positions)


def _agree(a: Mapping, b: Mapping, slack: float) -> bool:
    ratio = _units.factor(b["unit"], a["unit"])
    return ratio is not None and abs(a["value"] - b["value"] * ratio) <= slack


def _recall(stamp: _stamps.Stamp, field: xr.DataArray, rulers: Sequence[Ruler]) -> Recalled:
    stamp, varying, warnings = _with_values(stamp, field)
    names, is_certain = former_names(stamp, field, rulers)
    scale, centers = stamp["scale"], {}
    by_dim: dict[Any, xr.Variable] = {SCALE: varying[SCALE]} if SCALE in varying else {}
    for ruler in (ruler for ruler in rulers if ruler.dim in names):
        old = stamp["center"][names[ruler.dim]]
        now = _match_axis(stamp, names[ruler.dim], ruler)
        unit = old["unit"]
        if ruler.unit is None and ruler.given and now.change >= _Change.MOVED:
            # Assigning bare numbers drops a coordinate's unit, and the step shows that they are still in it.
            unit = None
            scale = scale | {"unit": None} if scale and ruler is rulers[-1] and scale["unit"] == old["unit"] else scale
        if (values := varying.get(names[ruler.dim])) is None:
            centers[ruler.dim] = {"value": now.center, "unit": unit}
        else:
            by_dim[ruler.dim] = _moved(values, now, old["unit"])
        if not (now.is_sure and is_certain):
            keywords = f"{keyword('scale')} and {keyword('center')}" if now.is_stretched else f"{keyword('center')}"
            problem = (
                f"The coordinates of {ruler.dim} have changed in a way that the record cannot follow, so the optical "
                f"axis is taken to be at {_units.describe(now.center, old['unit'])}, and the scale as it was. "
                f"If they are not, or to confirm them, pass {keywords}."
            )
            warnings |= dict.fromkeys(["center", *["scale"] * now.is_stretched], problem)
    return Recalled(scale, centers, warnings, by_dim)


def _with_values(
    stamp: _stamps.Stamp, field: xr.DataArray
) -> tuple[_stamps.Stamp, dict[Any, xr.Variable], dict[str, str]]:
    """The stamp with a number for each parameter that it has in a coordinate, those that vary, and any warnings.

    A centre that varies gets zero, so that the stamp shows how far the coordinates have been moved since.
    """
    stated, varying, warnings = {SCALE: stamp["scale"], **stamp["center"]}, {}, {}
    for key, one in stated.items():
        if not one or "coordinate" not in one:
            continue
        found = _parameters.read(field, one)
        stated[key] = None if key is SCALE else {"value": 0.0, "unit": one["unit"]}
        if found is None:
            name = "scale" if key is SCALE else "center"
            warnings[name] = (
                f"The {name} was in the coordinate {one['coordinate']!r}, which is gone. Pass {keyword(name)}."
            )
        elif found.ndim:
            varying[key] = found
        else:
            ratio = _units.factor(found.attrs.get("units"), one["unit"]) or 1
            stated[key] = {"value": float(found.values) * ratio, "unit": one["unit"]}
    return stamp | {"scale": stated.pop(SCALE), "center": stated}, varying, warnings


def _moved(centers: xr.Variable, now: _AxisMatch, unit: str | None) -> xr.Variable:
    """The centres that vary, on an axis that may have been shifted or mirrored."""
    if now.change != _Change.MOVED:
        return centers
    shift = now.center * (_units.factor(unit, centers.attrs.get("units")) or 1)
    return xr.Variable(centers.dims, centers.data + shift if shift else -centers.data, centers.attrs)


def former_names(stamp: _stamps.Stamp, field: xr.DataArray, rulers: Sequence[Ruler]) -> tuple[dict[str, str], bool]:
    """The recorded name of each ruler's dim, and whether that is more than a guess."""
    old, new = stamp["dims"][::-1], [ruler.dim for ruler in rulers]
    if len(old) != len(new) or any(dim in field.dims and dim not in new for dim in old):
        return {dim: dim for dim in new if dim in old}, True
    if len(old) == 1:
        return {new[0]: old[0]}, True

    def name_evidence(order: list[str]) -> tuple[int, int]:
        former = [field.coords.variables[dim].encoding.get(FORMER_NAME) if dim in field.coords else None for dim in new]
        alike = (was in (dim, str(dim).lower(), _USUAL_NAMES.get(dim)) for was, dim in zip(order, new, strict=True))
        return sum(a == b for a, b in zip(order, former, strict=True)), sum(alike)

    named, other = sorted([old, old[::-1]], key=name_evidence, reverse=True)
    first = [_match_axis(stamp, was, ruler) for was, ruler in zip(named, rulers, strict=True)]
    fit = sum(one.change for one in first)
    if fit == 2 * _Change.NONE and any(name_evidence(named)):
        return dict(zip(new, named, strict=True)), True
    second = [_match_axis(stamp, was, ruler) for was, ruler in zip(other, rulers, strict=True)]
    other_fit = sum(one.change for one in second)
    if other_fit > fit and (other_fit == 2 * _Change.NONE or fit < 2 * _Change.MOVED or not any(name_evidence(named))):
        return dict(zip(new, other, strict=True)), True
    is_alike = all(
        math.isclose(a.center, b.center, abs_tol=_SLACK * abs(r.step))
        for a, b, r in zip(first, second, rulers, strict=True)
    )
    return dict(zip(new, named, strict=True)), any(name_evidence(named)) or fit > other_fit or is_alike


def _match_axis(stamp: _stamps.Stamp, dim: str, ruler: Ruler) -> _AxisMatch:
    center = stamp["center"][dim]["value"]
    if dim not in stamp["grid"]:
        return _AxisMatch(_Change.UNKNOWN, center)
    first, last, size = stamp["grid"][dim]
    ratio = _units.factor(ruler.unit, stamp["center"][dim]["unit"]) or 1.0
    (low, high), step = sorted([first, last]), abs(last - first) / (size - 1)
    start, stop = sorted(ratio * float(end) for end in ruler.values[[0, -1]])
    slack, is_mode = _SLACK * step + 2 * ratio * ruler.deviation * ruler.is_even, bool(stamp.get("mode"))

    if ruler.size == size and abs(stop - start - (high - low)) <= slack:
        if abs(start - low) <= slack:
            return _AxisMatch(_Change.NONE, center)
        is_mirror = abs(start + high) <= slack
        if is_mirror and ruler.is_descending != (last < first):
            return _AxisMatch(_Change.MOVED, -center)
        # Shifting a mode's coordinates is also how people move a beam off the axis.
        return _AxisMatch(_Change.MOVED, center + (start - low) * (not is_mode), not (is_mirror or is_mode))

    # Slices, padding and means of neighbours leave the positions on the old lattice, or half way between.
    halves = 2 * (ratio * ruler.values.astype(float) - low) / step
    is_coarser = ratio * abs(ruler.step) > step * (1 + _SLACK)
    on_lattice = np.abs(halves - np.rint(halves)).max() <= 2 * slack / step and ratio * abs(ruler.step) > 0.99 * step
    on_lattice &= is_coarser or round(halves[0]) % 2 == 0
    is_within, is_around = low - slack <= start and stop <= high + slack, start - slack <= low and high <= stop + slack
    if on_lattice and (is_within or (is_around and not is_coarser)):
        # A cut that is centred on zero may also have had its origin moved to the axis.
        is_recentred = abs(start + stop) < abs(start + stop - 2 * center) - 2 * step
        may_have_moved = is_recentred and abs(center / step - round(center / step)) <= _SLACK
        return _AxisMatch(_Change.CUT, center, is_mode or not may_have_moved)
    return _AxisMatch(_Change.UNKNOWN, center, is_mode, ruler.size == size)
