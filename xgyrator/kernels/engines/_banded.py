"""Runs steps through SciPy on a band of lines at a time, with no tables, where those would take too much memory."""

import math
from collections.abc import Sequence

import numpy as np
import scipy.fft

from xgyrator._system import require_memory
from xgyrator.kernels._chirp import fill_chirp
from xgyrator.kernels._steps import Chirp, Fft, Resize, Step
from xgyrator.kernels.engines._kernel import SMALLER_FRAMES, Kernel, Shape, simplified
from xgyrator.kernels.engines._schedule import schedule
from xgyrator.kernels.engines._threads import Team

_LINES = 64


class Banded(Kernel):
    """For steps without a matrix or a reflection."""

    def __init__(self, steps: Sequence[Step], shape: Shape, dtype: str, caution: str | None = None) -> None:
        self.dtype, self.caution = np.dtype(dtype), caution
        body, gain, transposed, shapes = simplified(steps, shape)
        # The FFTs are unitary here.
        self._gain = gain * math.sqrt(
            math.prod(at[s.axis] for s, at in zip(body, shapes, strict=False) if isinstance(s, Fft))
        )
        self._transposed, self._passes, self._shapes = (
            transposed,
            [one for one in schedule(body, transposed) if one[1]],
            [shape],
        )
        for axis, some in self._passes:
            size = [self._shapes[-1][axis], *(step.new for step in some if isinstance(step, Resize))][-1]
            self._shapes.append((self._shapes[-1][0], size) if axis else (size, self._shapes[-1][1]))
        self._room = max(rows for rows, _ in self._shapes[1:]), max(columns for _, columns in self._shapes[1:])
        require_memory(
            math.prod(self._room) * self.dtype.itemsize, f"A plan for {shape[0]}×{shape[1]} frames", SMALLER_FRAMES
        )
        self.nbytes = sum(v.nbytes for step in body if isinstance(step, Chirp) for v in step.factors if v is not None)

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        room = np.empty((self._room[0], self._room[1] | 4), self.dtype)
        between = [room[:rows, :columns] for rows, columns in self._shapes[1:-1]]
        with Team(workers, room.size) as team:
            for frame, result in zip(frames, out, strict=True):
                sides = [frame, *between, result.T if self._transposed else result]
                for i, (axis, steps) in enumerate(self._passes):
                    source, target = (side if axis else side.T for side in sides[i : i + 2])
                    team.share(len(source), _Pass(axis, steps, source, target, self._gain if i == 0 else 1, self.dtype))


class _Pass:
    def __init__(
        self, axis: int, steps: list[Step], source: np.ndarray, target: np.ndarray, gain: float, dtype: np.dtype
    ) -> None:
        self._axis, self._steps, self._source, self._target, self._gain, self._dtype = (
            axis,
            steps,
            source,
            target,
            gain,
            dtype,
        )

    def __call__(self, share: slice) -> None:
        longest = max([self._source.shape[1], *(step.new for step in self._steps if isinstance(step, Resize))])
        buffer, table = np.empty((2, _LINES, longest | 4), self._dtype)
        for start in range(share.start, share.stop, _LINES):
            lines = slice(start, min(start + _LINES, share.stop))
            band = buffer[: lines.stop - start, : self._source.shape[1]]
            np.multiply(self._source[lines], self._gain, out=band, dtype=self._dtype, casting="same_kind")
            for step in self._steps:
                if isinstance(step, Resize):
                    band = buffer[: len(band), : step.new]
                    band[:, step.old :] = 0
                elif isinstance(step, Fft):
                    done = (scipy.fft.fft if step.sign < 0 else scipy.fft.ifft)(
                        band, norm="ortho", overwrite_x=True, workers=1
                    )
                    if not np.may_share_memory(done, band):
                        band[...] = done
                elif isinstance(step, Chirp):
                    self._multiply(band, step, lines, table[: len(band), : band.shape[1]])
            self._target[lines] = band

    def _multiply(self, band: np.ndarray, step: Chirp, lines: slice, table: np.ndarray) -> None:
        factor, across = step.factors[self._axis], step.factors[1 - self._axis]
        if step.rate and step.points:
            weights = np.ones(band.shape[1]) if factor is None else factor
            fill_chirp(table, step.rate, step.points[1 - self._axis][lines], step.points[self._axis], weights)
            band *= table
        elif factor is not None:
            band *= factor.astype(self._dtype)
        if across is not None:
            band *= across[lines, None].astype(self._dtype)
