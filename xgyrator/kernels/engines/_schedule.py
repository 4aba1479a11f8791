"""Orders steps into passes along one axis each."""

from collections.abc import Sequence

from xgyrator.kernels._steps import Chirp, Resize, Step


def axis_of(step: Step) -> int | None:
    """The only axis that a step acts along, if there is one."""
    if not isinstance(step, Chirp):
        return step.axis  # type: ignore[union-attr]
    used = [axis for axis in (0, 1) if step.factors[axis] is not None]
    return used[0] if len(used) == 1 and not step.rate else None


def schedule(body: Sequence[Step], transposed: bool) -> list[tuple[int, list[Step]]]:
    """As few passes as can be. The first runs along the source's rows, and the last along the result's.

    Between two chirps, steps along different axes commute, so a pass goes on for as long as it can.
    """
    passes: list[tuple[int, list[Step]]] = [(1, [])]
    waiting: list[Step] = []
    for i, step in enumerate(body):
        axis = None if i in (0, len(body) - 1) else axis_of(step)
        if isinstance(step, Resize) and step.old == step.new:
            continue
        if axis is None and waiting:
            passes.append((1 - passes[-1][0], waiting))
            waiting = []
        (passes[-1][1] if axis in (None, passes[-1][0]) else waiting).append(step)
    return passes + [(1 - passes[-1][0], [])] * (passes[-1][0] == transposed)
