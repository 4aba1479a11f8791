"""The cheapest change to a call that brings its error within the tolerance."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgyrator._wording import keyword
from xgyrator.diagnosis._estimate import ErrorEstimator
from xgyrator.kernels._grid import Grid
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._frft import Fractional
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._whole import Whole

#: A remedy's error must be this many times below the tolerance, because its error is an estimate too.
_MARGIN = 1.5
#: If the samples leave this share of the tolerance open, no remedy is certain.
_DOUBTFUL = 0.6
#: The whole transform is advised if it has at most so many times the samples.
_MOST_GROWTH = 12
_COSTS_INVERSE = "That gives up the exact inverse."


@dataclass(frozen=True, order=True)
class Remedy:
    #: If the frames of one call need different remedies, the one with the highest cost is advised.
    cost: float
    words: str


def remedy(estimator: ErrorEstimator, spec: Spec, worst: int) -> Remedy:
    """A change that brings every pair within the tolerance. It is tested on the pair `worst` first."""
    if not spec.grid.is_even:
        if spec.method.requested.is_forced:
            return _passing(1, {"route": "auto"})
        return Remedy(9, "No option can correct that. Record the field more finely, or without gaps.")
    if isinstance(spec.method, Whole):
        return Remedy(9, "No option can correct that. Smooth the field, or record it more finely.")
    found = _enlarging(spec.grid) if isinstance(spec.method, Fractional) else _changing(estimator, spec, worst)
    floor = float(estimator.evaluate(lambda pairs: pairs.ambiguity()).max()) if found.cost > 2 else 0
    if floor < _DOUBTFUL * estimator.tolerance:
        return found
    caveat = f"No option can be sure to meet the tolerance: detail as fine as the pixels leaves about {floor:.1%} open."
    return Remedy(found.cost + 1 - 1 / (2 + floor), f"{found.words} {caveat}")


def _changing(estimator: ErrorEstimator, spec: Spec, worst: int) -> Remedy:
    requested = spec.method.requested
    unforced: dict[str, Any] = {"route": "auto"} if requested.is_forced else {}
    to_auto: dict[str, Any] = {} if isinstance(requested, Auto) else {"method": "auto"}
    to_auto |= unforced | ({"full": False} if requested.options.get("full") else {})
    if spec.out_grid is None and not all(axis.holds_axis for axis in spec.grid):
        return _passing(4, to_auto | {"out_grid": "whole"})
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
        return Remedy(
            3, f"{_passing(3, to_auto).words} {_COSTS_INVERSE if spec.method.inverts_exactly else ''}".strip()
        )
    angles = np.unique(estimator.angles)
    growth = math.prod(Whole.holding(spec.grid, angles[:: 1 + angles.size // 32].tolist()).whole[2:4]) / math.prod(
        spec.grid.shape
    )
    if growth <= _MOST_GROWTH:
        words = _passing(3, to_auto | {"out_grid": "whole"}).words
        return Remedy(
            3,
            f"{words} That gives the true values on a larger grid, and an exact inverse. In its place, "
            f"{keyword(antialias=True)} keeps this grid, but loses what leaves the window and with it the exact "
            "inverse.",
        )
    words = _passing(3, to_auto | {"antialias": True}).words
    return Remedy(
        4, f"{words} That gives the true values within the window, and loses what leaves it. {_COSTS_INVERSE}"
    )


def _passing(cost: float, changes: dict[str, Any]) -> Remedy:
    return Remedy(cost, f"Pass {keyword(**changes)}.")


def _enlarging(grid: Grid) -> Remedy:
    """The advice to enlarge the grid until a circle around this one's window and band fits within it."""
    axes = [axis for axis in grid if axis.size > 1]
    radius = 1.15 * max(math.hypot(axis.length / 2, axis.band) for axis in axes)
    upsample = math.ceil(max(radius / axis.band for axis in axes))
    pad = math.ceil(max(2 * radius / axis.length for axis in axes))
    if upsample * pad > 40:
        return Remedy(9, "No option can correct that: at this scale, a grid that holds it would be too large.")
    call = f"xg.resample(field, upsample={upsample}, pad={pad})"
    return Remedy(3, f"Enlarge the field first with {call}, along the same dims, and keep the scale.")
