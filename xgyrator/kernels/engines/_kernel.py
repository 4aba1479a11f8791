"""What an engine makes of a list of steps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from xgyrator.kernels._steps import Chirp, Fft, Gain, Matrix, Reflect, Resize, Step, Transpose, mirrored

SMALLER_FRAMES = 'Crop or bin the frames, ask for a smaller out_grid, or use method="ccc" and dtype="complex64".'

Shape = tuple[int, int]


class Kernel(ABC):
    """One direction of a transform, ready to run. It is immutable, and safe to share between threads."""

    dtype: np.dtype
    nbytes: int
    #: What users should be warned of whenever they run this kernel.
    caution: str | None = None

    @abstractmethod
    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        """Transform `frames` (count, y, x) of any number type into `out`. Both may have any strides."""


def simplified(steps: Sequence[Step], shape: Shape) -> tuple[list[Step], float, bool, list[Shape]]:
    """The steps that do work, the gain that unnormalised FFTs need, whether it ends transposed, and the shapes."""
    body, gain, transposed = _simplify(steps)
    shapes = _shapes(body, shape)
    gain /= math.sqrt(math.prod(at[s.axis] for s, at in zip(body, shapes, strict=False) if isinstance(s, Fft)))
    return body, gain, transposed, shapes


def _simplify(steps: Sequence[Step]) -> tuple[list[Step], float, bool]:
    """Merge neighbouring chirps, collect the gains, and leave one transpose at most, at the very end."""
    body: list[Step] = []
    gain, transposed = 1.0, False
    for step in steps:
        step = mirrored(step) if transposed else step
        if isinstance(step, Gain):
            gain *= step.value
        elif isinstance(step, Transpose):
            transposed = not transposed
        elif isinstance(step, Chirp) and body and isinstance(body[-1], Chirp):
            body[-1] = body[-1].then(step)
        elif not isinstance(step, Reflect):
            body.append(step)
    return body, gain, transposed


def _shapes(body: list[Step], shape: Shape) -> list[Shape]:
    """The frame's shape before each step, and after the last."""
    shapes = [shape]
    for step in body:
        if isinstance(step, Resize | Matrix):
            shape = (shape[0], step.new) if step.axis else (step.new, shape[1])
        shapes.append(shape)
    return shapes
