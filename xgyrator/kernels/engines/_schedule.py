"""Orders steps into passes along one axis each. A frame is stored only between two passes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from xgyrator.kernels._steps import Chirp, Resize
from xgyrator.kernels.engines._kernel import Shape, shape_after


class Pass(NamedTuple):
    axis: int
    steps: list[Any]
    #: The frame's shape before and after it.
    before: Shape
    after: Shape


def axis_of(step: Any) -> int | None:
    """The only axis that a step acts along, if there is one."""
    if not isinstance(step, Chirp):
        return step.axis
    rows, columns = step.factors
    return None if step.rate or (rows is None) == (columns is None) else int(rows is None)


def schedule(steps: Sequence[Any], shape: Shape, transposed: bool) -> list[Pass]:
    """The passes for simplified steps. The first runs along the source's rows, and the last along the result's.

    Between two chirps, steps along different axes commute. So a pass goes on for as long as it can, unless the other
    order stores far less. On a strip whose sides are exchanged, the long side must shrink before the short one grows.
    """
    groups: list[list[Any]] = [[]]
    for i, step in enumerate(steps):
        if not (isinstance(step, Resize) and step.old == step.new):
            groups[-1].append(step)
            if axis_of(step) is None or i == 0:
                groups.append([])
    groups = [group for group in groups if group]

    def stored(passes: list[Pass]) -> int:
        return max(math.prod(one.after) for one in passes)

    usual = _arrange(groups, [False] * len(groups), shape, transposed)
    if stored(usual) <= 4 * max(math.prod(shape), math.prod(usual[-1].after)):
        return usual
    options = [(False, True)[: len({axis_of(step) for step in group[:-1]})] or (False,) for group in groups]
    choices = [_arrange(groups, switches, shape, transposed) for switches in itertools.product(*options)]
    least = min(map(stored, choices))
    return min((passes for passes in choices if stored(passes) <= 2 * least), key=len)


def _arrange(groups: list[list[Any]], switches: Sequence[bool], shape: Shape, transposed: bool) -> list[Pass]:
    """Each group ends in a chirp. It starts along the current axis, or along the other if it `switches`."""
    passes: list[tuple[int, list[Any]]] = [(1, [])]
    for (*steps, chirp), switch in zip(groups, switches, strict=True):
        first = passes[-1][0] ^ switch
        for axis in (first, 1 - first):
            if own := [step for step in steps if axis_of(step) == axis]:
                if axis != passes[-1][0]:
                    passes.append((axis, []))
                passes[-1][1].extend(own)
        passes[-1][1].append(chirp)
    if passes[-1][0] == transposed:
        passes.append((1 - passes[-1][0], []))

    arranged = []
    for axis, steps in passes:
        before = shape
        for step in steps:
            shape = shape_after(step, shape)
        arranged.append(Pass(axis, steps, before, shape))
    return arranged


def buffers_for(shapes: Sequence[Shape]) -> tuple[list[Shape], list[int]]:
    """The shapes of the buffers that hold these frames in turn, and the index of each frame's buffer.

    Passes work in place in one buffer, unless that would be far larger than any of the frames.
    """
    if not shapes:
        return [], []
    common = max(rows for rows, _ in shapes), max(columns for _, columns in shapes)
    if math.prod(common) <= 2 * max(map(math.prod, shapes)):
        return [common], [0] * len(shapes)
    distinct = list(dict.fromkeys(shapes))
    return distinct, [distinct.index(shape) for shape in shapes]
