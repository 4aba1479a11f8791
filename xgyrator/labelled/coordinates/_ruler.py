"""One coordinate, checked and measured."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgyrator import _units
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.kernels._cache import cached
from xgyrator.kernels._grid import Axis, natural_step
from xgyrator.labelled.coordinates import _packing

#: As shares of the step: the deviation that always counts as even, and the most that may be put down to rounding.
_ALWAYS, _ROUNDING = 1e-4, 0.05


@dataclass(frozen=True, eq=False)
class Ruler:
    """The positions along one dim, in their own unit and order."""

    dim: str
    values: np.ndarray
    unit: str | None
    #: False where the dim had no coordinates, and got the natural grid.
    given: bool
    #: The line start + step·index through the values. A descending ruler has a negative step.
    start: float
    step: float
    #: How far the values lie from that line.
    deviation: float
    is_even: bool

    @classmethod
    def natural(cls, dim: str, size: int) -> "Ruler":
        return measure(dim, Axis.centered(size, natural_step(size)).points, None, given=False)

    @property
    def size(self) -> int:
        return self.values.size

    @property
    def nbytes(self) -> int:
        return 4 * self.values.nbytes

    @functools.cached_property
    def packed(self) -> dict[str, Any]:
        """The values as a record holds them."""
        return _packing.pack(self.values)

    @property
    def is_descending(self) -> bool:
        return self.step < 0

    def position(self, index: float) -> float:
        """The position of a sample, free of the values' rounding."""
        if index == int(index) and (not self.is_even or self.deviation < 1e-9 * abs(self.step)):
            return float(self.values[int(index)])
        return self.start + self.step * index

    def axis(self, center: float, scale: float) -> Axis:
        """The ascending dimensionless axis (values − center)/scale."""
        step = abs(self.step) / scale
        if not self.is_even:
            points = np.sort((self.values.astype(float) - center) / scale)
            return Axis(self.size, step, float(points[0]), tuple(points.tolist()))
        lowest = self.position(self.size - 1 if self.is_descending else 0)
        offset = (lowest - center) / abs(self.step)
        # A centre that misses a sample, or the middle of two, only by the values' rounding is on it.
        if abs(offset - round(2 * offset) / 2) <= 2 * self.deviation / abs(self.step) + 1e-12:
            offset = round(2 * offset) / 2
        return Axis(self.size, step, offset * step)

    def require_even(self, fix: str = "") -> None:
        if not self.is_even:
            steps = np.abs(np.diff(self.values.astype(float)))
            raise GyratorError(
                f"{self.dim} is not evenly spaced: steps run from {steps.min():.6g} to "
                f"{_units.describe(steps.max(), self.unit)} (largest at index {steps.argmax()}). "
                f"Interpolate onto an even grid{fix}."
            )


def measure(dim: str, values: np.ndarray, unit: str | None, given: bool = True, fewest: int = 2) -> Ruler:
    """Check that values can be positions, and find their spacing."""
    if values.dtype.kind not in "iuf":
        raise GyratorError(
            f"The coordinates of {dim} are {values.dtype}, not real numbers. Assign positions with assign_coords, or "
            f"name the two image dims with {keyword('dims')}."
        )
    size = values.size
    if size < fewest:
        raise GyratorError(
            f"{dim} has {size} sample{'s' * (size != 1)}, and a spacing needs at least 2. Pass whole frames, or name "
            f"the two image dims with {keyword('dims')}."
        )
    # Calls in a loop meet the same coordinates again and again, and on small frames that time shows.
    key = ("ruler", dim, unit, given, values.dtype.str, values.tobytes())
    return cached(key, lambda: _fit(dim, values.copy(), unit, given))


def _fit(dim: str, values: np.ndarray, unit: str | None, given: bool) -> Ruler:
    values.flags.writeable = False
    size, points = values.size, values.astype(float)
    if not np.isfinite(points).all():
        index = np.flatnonzero(~np.isfinite(points))[0]
        raise GyratorError(f"{dim} is {points[index]} at index {index}. Give every sample a finite position.")
    if size == 1:
        return Ruler(dim, values, unit, given, float(points[0]), 1.0, 0.0, True)
    _require_sorted(dim, points)

    start, step = float(points[0]), float(points[-1] - points[0]) / (size - 1)
    index = np.arange(size)
    residual = points - (start + step * index)
    deviation = float(np.abs(residual).max())
    is_even = deviation <= _ALWAYS * abs(step) or deviation <= min(_rounding(points), _ROUNDING * abs(step))
    if is_even and deviation > 1e-9 * abs(step):
        # Rounded values: a fit through all of them is more accurate than the line through the two ends.
        slope, intercept = np.polyfit(index, residual, 1)
        start, step = start + float(intercept), step + float(slope)
    return Ruler(dim, values, unit, given, start, step, deviation, is_even)


def _require_sorted(dim: str, points: np.ndarray) -> None:
    steps = points[1:] - points[:-1]
    if steps.min() > 0 or steps.max() < 0:
        return
    values, counts = np.unique(points, return_counts=True)
    if counts.max() > 1:
        raise GyratorError(
            f"{dim} repeats the position {values[counts.argmax()]:.6g}. Give each sample its own position, "
            f'or drop the repeats with drop_duplicates("{dim}").'
        )
    raise GyratorError(f'{dim} is not sorted, as happens in FFT order. Sort it first, with sortby("{dim}").')


def _rounding(points: np.ndarray) -> float:
    """How far storing them as float32, or printing a few digits, may have moved these values."""
    largest = float(np.abs(points).max())
    with np.errstate(over="ignore"):
        is_single = np.array_equal(points.astype(np.float32), points)
    slack = 2 * largest * float(np.finfo(np.float32 if is_single else float).eps)
    nonzero = points[points != 0]
    mantissas = nonzero / 10.0 ** np.floor(np.log10(np.abs(nonzero)))
    for digits in range(9):
        if np.abs(np.round(mantissas, digits) - mantissas).max() < 1e-12:
            return slack + 10.0 ** (math.floor(math.log10(largest)) - digits)
    return slack
