"""Runs a list of steps that holds a `Sum`, one term at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from xgyrator.kernels._steps import Step, Sum
from xgyrator.kernels.engines._kernel import Kernel


class SumKernel(Kernel):
    """Each term's tables are built when it runs and then dropped, because together they would outgrow the frame."""

    def __init__(self, steps: Sequence[Step], build: Callable[[list[Step]], Kernel]) -> None:
        at, self._sum = next((i, step) for i, step in enumerate(steps) if isinstance(step, Sum))
        self._before, self._after, self._build = steps[:at], steps[at + 1 :], build
        self._first = first = self._term(0)
        self.dtype, self.nbytes, self.engine, self.caution = first.dtype, first.nbytes, first.engine, first.caution

    def _term(self, index: int) -> Kernel:
        return self._build([*self._before, *self._sum.term(index), *self._after])

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        self._first.run(frames, out, workers)
        addend = np.empty((1, *out.shape[1:]), self.dtype)
        for index in range(1, self._sum.count):
            kernel = self._term(index)
            for frame, total in zip(frames, out, strict=True):
                kernel.run(frame[None], addend, workers)
                total += addend[0]
