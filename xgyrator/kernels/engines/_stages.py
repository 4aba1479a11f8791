"""A list of steps as passes over bands of whole rows or whole columns, for a frame that memory cannot hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.kernels._steps import Chirp, Fft, Gain, Mask, Reflect, Resize, Step, Transpose
from xgyrator.kernels.engines import _choice
from xgyrator.kernels.engines._kernel import Shape, simplified
from xgyrator.kernels.engines._schedule import Pass, schedule

Flips = tuple[bool, bool]
#: A band takes about so many times its own size while it is read, transformed and written.
COPIES = 5


class NeedsWholeFrames(GyratorError):
    """The transform cannot be cut into bands."""


@dataclass(frozen=True, eq=False)
class Stages:
    passes: list[Pass]
    gain: float
    #: The axes that are reversed before the first pass. After the last, the axes may be exchanged and then reversed.
    source_flips: Flips
    transposed: bool
    result_flips: Flips
    mask: Mask | None

    @classmethod
    def of(cls, steps: Sequence[Step], shape: Shape, source: Flips, result: Flips) -> "Stages":
        """`source` and `result` say which of their axes descend."""
        steps, mask = (steps[:-1], steps[-1]) if isinstance(steps[-1], Mask) else (steps, None)
        if not all(isinstance(step, Chirp | Fft | Gain | Reflect | Resize | Transpose) for step in steps):
            raise NeedsWholeFrames
        simple = simplified(steps, shape)

        def flips(view: tuple[slice, ...], given: Flips) -> Flips:
            y, x = (part.step == -1 for part in (*view, slice(None), slice(None))[1:3])
            return y != given[0], x != given[1]

        passes = [one for one in schedule(simple.steps, shape, simple.transposed) if one.steps]
        gain = math.prod(step.value for step in steps if isinstance(step, Gain))
        return cls(
            passes, gain, flips(simple.source_view, source), simple.transposed, flips(simple.result_view, result), mask
        )

    @property
    def longest(self) -> int:
        """The most samples that a line has within any pass."""
        return max(
            size
            for one in self.passes
            for size in (one.before[one.axis], *(step.new for step in one.steps if isinstance(step, Resize)))
        )

    def run(self, index: int, band: np.ndarray, lines: slice, engine: str, dtype: str, workers: int) -> np.ndarray:
        """One pass on some of the frame's rows, or on some of its columns."""
        one = self.passes[index]
        steps: list[Step] = [_within(step, 1 - one.axis, lines) for step in one.steps]
        steps += [Gain(self.gain)] * (index == 0)
        shape = list(band.shape)
        shape[one.axis] = one.after[one.axis]
        out = np.empty((1, *shape), dtype)
        with np.errstate(invalid="ignore", over="ignore"):
            _choice.build(engine, steps, (band.shape[0], band.shape[1]), dtype).run(band[None], out, workers)
        if self.mask is not None and index == len(self.passes) - 1:
            box = (lines, slice(None))[:: 1 if one.axis != self.transposed else -1]
            (out[0].T if self.transposed else out[0])[self.mask.make(box)] = 0
        return out[0]


def _within(step: Step, axis: int, lines: slice) -> Step:
    if not isinstance(step, Chirp):
        return step

    def cut(pair: tuple) -> tuple:
        return tuple(part[lines] if i == axis and part is not None else part for i, part in enumerate(pair))

    return Chirp(step.rate, step.points and cut(step.points), cut(step.factors))


def flipped(frame: np.ndarray, flips: Flips) -> np.ndarray:
    return frame[..., :: -1 if flips[0] else 1, :: -1 if flips[1] else 1]


def mirrored(lines: slice, size: int, is_flipped: bool) -> slice:
    return slice(size - lines.stop, size - lines.start) if is_flipped else lines
