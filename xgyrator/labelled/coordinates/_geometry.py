"""Scale and centre: what makes physical coordinates dimensionless."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator import _units
from xgyrator._wording import as_given, command, either, keyword
from xgyrator.errors import GyratorError, _warn
from xgyrator.kernels._grid import Axis, Grid
from xgyrator.labelled.coordinates._ruler import Ruler, measure

#: Stands for y in a transform along one dim.
_SINGLE_ROW = Axis(1, 1.0, 0.0)
#: Where the centres stand under their dims, this is the key of the scale.
SCALE = None


@dataclass(frozen=True)
class Recalled:
    """The scale and the centres in a field's record, each as its value and unit, for the current coordinates."""

    scale: Mapping | None = None
    centers: Mapping[str, Mapping] = field(default_factory=dict)
    #: For "scale" and "center", why they may not be right. A caller that uses the value must issue the warning.
    warnings: Mapping[str, str] = field(default_factory=dict)
    #: Those that vary from frame to frame, with their units as attributes.
    varying: Mapping[Any, xr.Variable] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Geometry:
    """Rulers for (y, x), or for x alone. The scale is in the unit of x, and each centre in its ruler's."""

    rulers: tuple[Ruler, ...]
    scale: float
    centers: tuple[float, ...]
    #: False if the scale is 1 only because nothing said otherwise.
    has_scale: bool = True
    #: The scale and the centres that vary from frame to frame. The numbers above only stand in for those.
    varying: Mapping[Any, xr.Variable] = field(default_factory=dict)
    #: The coordinates of the dims that only they have, and whether they must lie in the middle half of the window.
    labels: Mapping[Hashable, xr.Variable] = field(default_factory=dict)
    is_central: bool = False
    #: Those of `places` that the caller has passed, and that did not come from the record.
    given: tuple = ()

    @property
    def places(self) -> dict[Any, xr.Variable]:
        """The scale and each centre, whether they vary or not."""
        fixed = {SCALE: self.scale} | dict(zip(self.dims, self.centers, strict=True))
        return {
            key: self.varying[key] if key in self.varying else xr.Variable((), value) for key, value in fixed.items()
        }

    def at(self, place: Sequence[float]) -> "Geometry":
        """That of one frame, from its values of `places`."""
        return replace(self, scale=place[0], centers=tuple(place[1:]), varying={}, labels={})

    @property
    def is_picture(self) -> bool:
        """Whether it has no unit and lies on the natural grid, as a field without coordinates does."""
        if SCALE in self.varying or any(ruler.unit for ruler in self.rulers):
            return False
        grid = self.grid()
        return grid.is_even and abs(grid.coarseness - 1) < 1e-5

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(ruler.dim for ruler in self.rulers)

    @property
    def scales(self) -> list[float]:
        """The scale in each ruler's own unit."""
        return [self.scale * _per_x_unit(ruler, self.rulers) for ruler in self.rulers]

    def grid(self, rulers: Sequence[Ruler] | None = None) -> Grid:
        """The dimensionless grid of its own rulers, or of others in the same units."""
        axes = map(Ruler.axis, rulers or self.rulers, self.centers, self.scales)
        return Grid(*[_SINGLE_ROW, *axes][-2:])

    def rulers_for(self, grid: Grid) -> tuple[Ruler, ...]:
        """The inverse of `grid`. They run in the directions of its own rulers."""
        return tuple(
            measure(ruler.dim, (center + scale * axis.points)[:: -1 if ruler.is_descending else 1], ruler.unit)
            for ruler, axis, center, scale in zip(self.rulers, grid, self.centers, self.scales, strict=True)
        )

    def entry(self) -> dict[str, Any]:
        """Its part of a record."""
        return {
            "dims": list(self.dims[::-1]),
            "scale": {"value": self.scale, "unit": self.rulers[-1].unit},
            "center": {r.dim: {"value": c, "unit": r.unit} for r, c in zip(self.rulers, self.centers, strict=True)},
        }


def _per_x_unit(ruler: Ruler, rulers: Sequence[Ruler]) -> float:
    return _units.factor(rulers[-1].unit, ruler.unit) or 1.0


def natural_scale(rulers: Sequence[Ruler]) -> float:
    """The s, in the unit of x, that makes Δx·Δy/s² = 2π/√(nx·ny)."""
    lengths = [abs(r.step) / _per_x_unit(r, rulers) * math.sqrt(r.size / math.tau) for r in rulers]
    return float(math.prod(lengths) ** (1 / len(lengths)))


def resolve(
    rulers: tuple[Ruler, ...], scale: Any, center: Any, recalled: Recalled, *, central: bool, offer: str = ""
) -> Geometry:
    """Determine the scale and the centre. One error lists everything that is missing.

    `central` demands the optical axis within the middle half of the window. `offer` is further advice for that error.
    """
    for key in recalled.varying:
        if (scale if key is SCALE else center) is None:
            name = "scale" if key is SCALE else "center"
            raise GyratorError(
                f"The {name} of this field varies from frame to frame, and this function takes only one. Select a "
                f"frame, or pass {keyword(name)}."
            )
    problems = []
    value, centers = 1.0, (0.0,) * len(rulers)
    try:
        value = _scale(rulers, scale, recalled)
    except GyratorError as error:
        problems.append(error._draft)
    try:
        centers = _centers(rulers, center, recalled)
        if central:
            require_central(rulers, centers, offer)
    except GyratorError as error:
        problems.append(error._draft)
    not_given = [name for name, given in (("scale", scale), ("center", center)) if given is None]
    warnings = list(dict.fromkeys(recalled.warnings[name] for name in not_given if name in recalled.warnings))
    if problems:
        raise GyratorError("\n".join(problems + warnings))
    if warnings:
        _warn(" ".join(warnings))
    has_scale = scale is not None or value != 1 or any(ruler.unit for ruler in rulers)
    return Geometry(rulers, value, centers, has_scale, given=given_keys(rulers, scale, center))


def given_keys(rulers: Sequence[Ruler], scale: Any, center: Any) -> tuple:
    return (SCALE,) * (scale is not None) + tuple(ruler.dim for ruler in rulers if center is not None)


def _scale(rulers: Sequence[Ruler], scale: Any, recalled: Recalled) -> float:
    unit = rulers[-1].unit
    for ruler in rulers:
        if not ruler.given and any(other.unit for other in rulers):
            raise GyratorError(f"{ruler.dim} has no coordinates, but the other dim has units. Assign it some too.")
    if isinstance(scale, str) and scale.strip().lower() == "natural":
        return natural_scale(rulers)

    if scale is None:
        recorded = recalled.scale
        if recorded and (ratio := _units.factor(recorded["unit"], unit)):
            return recorded["value"] * ratio
        if not any(ruler.unit for ruler in rulers) and not (recorded and recorded["unit"]):
            return 1.0
        natural = natural_scale(rulers)
        example = f"{natural:.3g}{unit}" if _units.is_length(unit) else float(f"{natural:.3g}")
        raise GyratorError(
            f"The coordinates have {_describe_units(rulers)}, so the transform needs a scale: the length that it "
            f"treats as 1. Pass your own, as in {keyword(scale=example)} (w0/√2 for a beam of waist w0), or "
            f"{keyword(scale='natural')}, which is {_units.describe(natural, unit)} for this field. "
            f"{command('measure')} gives the scale that is matched to a beam."
        )
    return length_in_x_unit(rulers, scale, "scale")


def length_in_x_unit(rulers: Sequence[Ruler], length: Any, what: str) -> float:
    """A positive number or text with a unit, that stands for one length along every ruler."""
    value, unit = _units.parse(length, what)
    if not 0 < value < math.inf:
        raise GyratorError(f"{what} must be a finite length above zero, not {length!r}.")
    if unit is None:
        if any(_per_x_unit(ruler, rulers) != 1 for ruler in rulers):
            raise GyratorError(
                f"{as_given(what, length)} is ambiguous, because the coordinates have {_describe_units(rulers)}. "
                f"Give its unit, as in {keyword(**{what: f'{value:g}{rulers[-1].unit}'})}."
            )
        return value
    ratios = [_units.factor(unit, ruler.unit) for ruler in rulers]
    if None in ratios:
        raise GyratorError(
            f"{as_given(what, length)} does not fit the coordinates, which have {_describe_units(rulers)}. Pass a "
            'plain number, or give the coordinates a length in attrs["units"] (for a file, pass its pixel size).'
        )
    return value * (ratios[-1] or 1)


def _describe_units(rulers: Sequence[Ruler]) -> str:
    units = {ruler.unit for ruler in rulers}
    if len(units) == 1:
        return f"the unit {rulers[0].unit}" if rulers[0].unit else "no unit"
    return " and ".join(f"{ruler.unit or 'no unit'} along {ruler.dim}" for ruler in rulers[::-1])


def _centers(rulers: Sequence[Ruler], center: Any, recalled: Recalled) -> tuple[float, ...]:
    if center is None:
        return tuple(_recorded_center(ruler, recalled) for ruler in rulers)
    if isinstance(center, str) and center.strip().lower() == "middle":
        return tuple(ruler.position(ruler.size // 2) for ruler in rulers)
    values = center_pair(rulers, center) or ()
    return tuple(position_along(ruler, given, center) for ruler, given in zip(rulers, values, strict=True))


def center_pair(rulers: Sequence[Ruler], center: Any) -> list | None:
    """What the argument `center` gives for each ruler. None if it gives no positions."""
    if center is None or (isinstance(center, str) and center.strip().lower() == "middle"):
        return None
    dims = [ruler.dim for ruler in rulers]
    if isinstance(center, Mapping):
        return list(
            _units.pair(center, "yx" if set(center) == {"x", "y"} != set(dims) and len(dims) == 2 else dims, "center")
        )
    is_one = len(rulers) == 1 and isinstance(center, xr.DataArray)
    values = list(center)[::-1] if isinstance(center, tuple | list) or (np.ndim(center) and not is_one) else [center]
    if len(values) != len(rulers):
        raise GyratorError(
            f'{as_given("center", center)} is not understood. Pass (x0, y0), or "middle" for sample n//2.'
        )
    return values


def position_along(ruler: Ruler, given: Any, center: Any) -> float:
    """One part of the argument `center`, in the ruler's unit."""
    value, unit = _units.parse(given, "center")
    ratio = 1.0 if unit is None else _units.factor(unit, ruler.unit)
    if ratio is None or not math.isfinite(value):
        raise GyratorError(
            f"{as_given('center', center)} is not a position along {ruler.dim}, which has {_describe_units([ruler])}. "
            "Pass finite numbers in the coordinates' unit."
        )
    return value * ratio


def _recorded_center(ruler: Ruler, recalled: Recalled) -> float:
    recorded = recalled.centers.get(ruler.dim)
    if not recorded or recorded["value"] == 0:
        return 0.0
    ratio = _units.factor(recorded["unit"], ruler.unit)
    if ratio is None:
        raise GyratorError(
            f"The recorded centre does not fit the unit that {ruler.dim} has now. Pass {keyword('center')}."
        )
    return recorded["value"] * ratio


def require_central(rulers: Sequence[Ruler], centers: Sequence[float], offer: str) -> None:
    outside = [
        f"{ruler.dim} runs from {ruler.values[0]:.6g} to {_units.describe(ruler.values[-1], ruler.unit)} "
        f"with the axis at {center:.6g}"
        for ruler, center in zip(rulers, centers, strict=True)
        if not ruler.axis(center, 1.0).holds_axis
    ]
    if outside:
        raise GyratorError(
            f"The optical axis is not within the middle half of the window ({'; '.join(outside[::-1])}), so the "
            f"result would leave the window. Pass {keyword(center='middle')} or "
            f"{either('center=(x0, y0)', '--center x0,y0')}{offer}. {command('measure')} gives a beam's own centre."
        )
