"""The cheapest change to a call that brings its error within the tolerance."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xgyrator._wording import keyword
from xgyrator.diagnosis._estimate import ErrorEstimator
from xgyrator.diagnosis._finding import Remedy
from xgyrator.kernels._grid import Grid
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._auto import Auto
from xgyrator.kernels.methods._method import Spec
from xgyrator.kernels.methods._whole import Whole

#: A remedy's error must be this many times below the tolerance, because its error is an estimate too.
_MARGIN = 1.5
#: If the samples leave this share of the tolerance open, no remedy is certain.
_DOUBTFUL = 0.6
#: The whole transform is advised if it has at most so many times the samples.
_MOST_GROWTH = 12
_COSTS_INVERSE = "That gives up the exact inverse."


def choose(spec: Spec, angles: np.ndarray, is_enough: Callable[[Spec], bool], keeps_grid: bool = False) -> Remedy:
    """The first change that `is_enough`, or else one that gives true values. `keeps_grid` rules out a new grid."""
    requested = spec.method.requested
    if not spec.grid.is_even:
        if requested.is_forced:
            return passing(1, {"route": "auto"})
        return Remedy(9, "No option can correct that. Record the field more finely, or without gaps.")
    if spec.method.check == "whole":
        return Remedy(9, "No option can correct that. Smooth the field, or record it more finely.")
    if spec.method.check == "fractional":
        return _enlarging(spec.grid)

    unforced: dict[str, Any] = {"route": "auto"} if requested.is_forced else {}
    to_auto: dict[str, Any] = {"method": "auto"} if requested.label != "auto" else {}
    to_auto |= {name: _table.DEFAULTS[name] for name in ("route", "full") if name in _table.changed(requested.options)}
    if not (keeps_grid or spec.out_grid or all(axis.holds_axis for axis in spec.grid)):
        return passing(4, to_auto | {"out_grid": "whole"})
    if unforced and is_enough(replace(spec, method=replace(requested, **unforced))):
        return passing(1, unforced)
    if spec.out_grid is not None:
        return passing(3, to_auto, _COSTS_INVERSE if spec.method.inverts_exactly else "")
    if to_auto and is_enough(replace(spec, method=Auto())):
        return passing(2, to_auto)

    if keeps_grid:
        keeping = f"To keep it, and an exact inverse, pass {keyword(out_grid='whole')} instead."
        return passing(4, to_auto | {"antialias": True}, f"What leaves the window is then lost. {keeping}")
    if _growth(spec.grid, angles) <= _MOST_GROWTH:
        return passing(
            3,
            to_auto | {"out_grid": "whole"},
            "That gives the true values on a larger grid, and an exact inverse. In its place, "
            f"{keyword(antialias=True)} keeps this grid, but loses what leaves the window and with it the exact "
            "inverse.",
        )
    effect = f"That gives the true values within the window, and loses what leaves it. {_COSTS_INVERSE}"
    return passing(4, to_auto | {"antialias": True}, effect)


def for_estimate(pairs: ErrorEstimator, spec: Spec, worst: int) -> Remedy:
    """A change that brings every pair within the tolerance. It is tried on the pair `worst` first."""
    pairs = replace(pairs, is_thorough=False)

    def is_enough(other: Spec) -> bool:
        trials = pairs.only(np.array([worst])), pairs
        return all(some.errors(other).max() * _MARGIN < pairs.tolerance for some in trials)

    remedy = choose(spec, pairs.angles, is_enough)
    if remedy.cost <= 2 or not spec.grid.is_even or spec.method.check == "whole":
        return remedy
    floor = float(pairs.evaluate(lambda shares: shares.ambiguity()).max())
    if floor < _DOUBTFUL * pairs.tolerance:
        return remedy
    caveat = f"No option can be sure to meet the tolerance: detail as fine as the pixels leaves about {floor:.1%} open."
    # Of two blocks with the same remedy, the one with the higher floor is the more costly.
    return Remedy(remedy.cost + 1 - 1 / (2 + floor), f"{remedy.advice} {caveat}", remedy.options)


def for_rounding(spec: Spec) -> Remedy:
    if spec.dtype == "complex128":
        return Remedy(9, "No option can lower it.")
    return passing(0, {"dtype": "complex128"})


def for_deconvolution(spec: Spec) -> Remedy:
    precision = "" if spec.dtype == "complex128" else "use complex128, "
    return Remedy(
        2,
        f'Change the output spacing or the angle a little, {precision}or use {keyword(method="auto")} or "dft", whose '
        "inverses are always exact.",
    )


def passing(cost: float, options: dict[str, Any], effect: str = "") -> Remedy:
    return Remedy(cost, f"Pass {keyword(**options)}. {effect}".strip(), options)


def _growth(grid: Grid, angles: np.ndarray) -> float:
    """The samples of the whole transform, relative to those of the grid."""
    distinct = np.unique(angles)
    whole = Whole.holding(grid, distinct[:: 1 + distinct.size // 32].tolist())
    return math.prod(whole.grid_for(grid).shape) / math.prod(grid.shape)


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
