"""A method changes its route at some angles, and there the result of an aliased field jumps.

An angle such as 0.7854 is meant to be 45°, and lies on its other side. So it does not undo a transform at 45°.
"""

import math
from dataclasses import replace

import numpy as np

from xgyrator.diagnosis import _reference
from xgyrator.diagnosis._case import TOLERANCE, Case
from xgyrator.diagnosis._finding import Finding
from xgyrator.kernels.light._line_spectra import normalised
from xgyrator.kernels.methods._method import Spec

#: An angle is near a change within the first of these, and on it within the second. Methods decide ties within that.
_NEAR, _ON = math.radians(0.1), 1e-8
#: Halving the interval so often leaves 1e-12 rad.
_BISECTIONS = 31


def jump(case: Case) -> Finding | None:
    """The first frame, in the order of suspicion, whose two results at a nearby change of route differ too much."""
    pairs = case.pairs
    limit = max(case.standard.tolerance, TOLERANCE) if case.standard.is_chosen else TOLERANCE
    for angle in set(pairs.angles.tolist()) if case.spec.grid.is_even else ():
        sides = _sides_of_change(case.spec.at(angle))
        if sides is None:
            continue
        some = np.flatnonzero((pairs.angles == angle) & (case.weights() > limit**2))
        if not some.size:
            continue
        # The two results cannot differ by more than their errors together.
        reach = sum(replace(pairs.only(some), angles=np.full(some.size, side.alpha)).estimated(side) for side in sides)
        for at in np.argsort(-np.asarray(reach))[: np.count_nonzero(np.asarray(reach) > limit / 2)]:
            pair = int(some[at])
            size = _difference(pairs.take(pairs.which[[pair]]), sides, pairs.workers) if pairs.has_frames else math.nan
            if not size <= limit:
                details = {"degrees": round(math.degrees(sides[0].alpha), 6)}
                return case.finding("jump", pair, size, tolerance=limit, topic="route", details=details)
    return None


def _sides_of_change(spec: Spec) -> tuple[Spec, Spec] | None:
    """The transform just before and just behind a change of route that lies near its angle, and not on it."""
    branch = spec.method.branch
    own = branch(spec)
    for far in (spec.alpha - _NEAR, spec.alpha + _NEAR):
        if branch(spec.at(far)) == own:
            continue
        near = spec.alpha
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            if branch(spec.at(middle)) == own:
                near = middle
            else:
                far = middle
        trimmed = replace(spec, method=spec.method.without_margins(), engine="scipy")
        before, behind = trimmed.at(near), trimmed.at(far)
        if abs(near - spec.alpha) > _ON and _share_grid(before, behind):
            return before, behind
    return None


def _share_grid(first: Spec, second: Spec) -> bool:
    """Where the grid jumps too, the result's coordinates show the change."""
    return all(
        a.size == b.size and np.allclose(a.points, b.points, rtol=0, atol=1e-3 * a.step)
        for a, b in zip(first.result_grid, second.result_grid, strict=True)
    )


def _difference(frames: np.ndarray, sides: tuple[Spec, Spec], workers: int) -> float:
    own, other = (_reference.transformed(normalised(frames), side, workers) for side in sides)
    return float(_reference.distance(other, own)[0])
