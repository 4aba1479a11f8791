"""The cheapest change to a call that brings its error within the tolerance."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgyrator.kernels._grid import Grid
from xgyrator.kernels.accuracy._estimate import ErrorEstimator
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._frft import Fractional
from xgyrator.kernels.methods._method import Spec

#: A remedy's error must be this many times below the tolerance, because its error is an estimate too.
_MARGIN = 1.5


@dataclass(frozen=True, order=True)
class Remedy:
    #: If the frames of one call need different remedies, the one with the highest cost is advised.
    cost: float
    words: str


def remedy(estimator: ErrorEstimator, spec: Spec, worst: int) -> Remedy:
    """A change that brings every pair within the tolerance. It is tested on the pair `worst` first."""
    if isinstance(spec.method, Fractional):
        return _enlarging(spec.grid)
    requested = spec.method.requested
    if not spec.grid.is_even:
        if requested.is_forced:
            return _passing(1, {"route": "auto"})
        return Remedy(9, "No option can correct that. Record the field more finely, or without gaps.")

    unforced: dict[str, Any] = {"route": "auto"} if requested.is_forced else {}
    to_auto: dict[str, Any] = {} if isinstance(requested, Auto) else {"method": "auto"}
    to_auto |= unforced | ({"full": False} if requested.options.get("full") else {})
    if spec.out_grid is None and not all(axis.holds_axis for axis in spec.grid):
        return Remedy(4, f"Pass {_spelled(to_auto)} and, as out_grid=, the positions at which you want the result.")
    trials: list[tuple[dict, Any]] = [(unforced, replace(requested, **unforced))] if unforced else []
    trials += [(to_auto, Auto())] if to_auto and spec.out_grid is None else []
    for cost, (changes, method) in enumerate(trials, start=1):
        other = replace(spec, method=method)
        if all(
            some.errors(other).max() * _MARGIN < estimator.tolerance
            for some in (estimator.only(np.array([worst])), estimator)
        ):
            return _passing(cost + (not unforced), changes)
    if spec.out_grid is not None:
        return _passing(3, to_auto)
    words = _passing(3, to_auto | {"antialias": True}).words
    return Remedy(3, f"{words} That gives the true values within the window, and loses what leaves it.")


def _spelled(changes: dict[str, Any]) -> str:
    return ", ".join(_table.spelled(key, value) for key, value in changes.items())


def _passing(cost: float, changes: dict[str, Any]) -> Remedy:
    return Remedy(cost, f"Pass {_spelled(changes)}.")


def _enlarging(grid: Grid) -> Remedy:
    """The advice to enlarge the grid until a circle around this one's window and band fits within it."""
    axes = [axis for axis in grid if axis.size > 1]
    radius = 1.15 * max(math.hypot(axis.length / 2, axis.band) for axis in axes)
    upsample = math.ceil(max(radius / axis.band for axis in axes))
    pad = math.ceil(max(2 * radius / axis.length for axis in axes))
    if upsample * pad > 40:
        return Remedy(4, "At this scale, a grid that holds it would be too large.")
    call = f"xg.resample(field, upsample={upsample}, pad={pad})"
    return Remedy(3, f"Enlarge the field first with {call}, along the same dims, and keep the scale.")
