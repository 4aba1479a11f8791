"""Runs steps through SciPy on a band of lines at a time, with no tables, where those would take too much memory."""

import contextlib
import functools
import math
from collections.abc import Sequence

import numpy as np

from xgyrator._system import require_memory
from xgyrator.kernels._chirp import fill_chirp
from xgyrator.kernels._steps import Chirp, Fft, Matrix, Resize, Step
from xgyrator.kernels._threads import Team, one_blas_thread
from xgyrator.kernels.engines._kernel import SMALLER_FRAMES, Kernel, Shape, simplified
from xgyrator.kernels.engines._passes import fft_in_place
from xgyrator.kernels.engines._schedule import Pass, buffers_for, schedule

#: A band has about this many samples, and at least as many lines as SciPy transforms at once.
_BAND_SAMPLES, _FEWEST_LINES = 2**17, 4


class BandKernel(Kernel):
    def __init__(self, steps: Sequence[Step], shape: Shape, dtype: str) -> None:
        self.dtype = np.dtype(dtype)
        self._simple = simple = simplified(steps, shape)
        self._passes = [one for one in schedule(simple.steps, shape, simple.transposed) if one.steps]
        self._buffers, self._which = buffers_for([one.after for one in self._passes[:-1]])
        # The FFTs are not normalised, and a chirp between them takes the gain before anything overflows.
        chirps = [step for step in simple.steps if isinstance(step, Chirp)]
        self._carrier, matrices = chirps[1], [step for step in simple.steps if isinstance(step, Matrix)]
        samples = sum(map(math.prod, self._buffers)) + sum(4 * step.old * step.new for step in matrices)
        require_memory(samples * self.dtype.itemsize, f"A plan for {shape[0]}×{shape[1]} frames", SMALLER_FRAMES)
        self._matrices = {step: step.make().astype(dtype, copy=False) for step in matrices}
        factors = [factor for step in chirps for factor in step.factors if factor is not None]
        self.nbytes = sum(table.nbytes for table in (*factors, *self._matrices.values()))

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        simple = self._simple
        buffers = [np.empty((rows, columns | 4), self.dtype) for rows, columns in self._buffers]
        between = [
            buffers[i][: one.after[0], : one.after[1]] for i, one in zip(self._which, self._passes, strict=False)
        ]
        blas = one_blas_thread() if self._matrices else contextlib.nullcontext()
        with blas, Team(workers, max(math.prod(one.after) for one in self._passes)) as team:
            for frame, result in zip(frames[simple.source_view], out[simple.result_view], strict=True):
                sides = [frame, *between, result.T if simple.transposed else result]
                for i, one in enumerate(self._passes):
                    source, target = (side if one.axis else side.T for side in sides[i : i + 2])
                    team.share(len(source), functools.partial(self._run_pass, one, source, target))

    def _run_pass(self, one: Pass, source: np.ndarray, target: np.ndarray, share: slice) -> None:
        longest = max([source.shape[1], *(step.new for step in one.steps if isinstance(step, Resize | Matrix))])
        count = min(share.stop - share.start, max(_FEWEST_LINES, _BAND_SAMPLES // longest // 4 * 4))
        buffer, table = np.empty((2, count, longest | 4), self.dtype)
        for start in range(share.start, share.stop, count):
            lines = slice(start, min(start + count, share.stop))
            band = buffer[: lines.stop - start, : source.shape[1]]
            band[...] = source[lines]
            for step in one.steps:
                if isinstance(step, Resize):
                    band = buffer[: len(band), : step.new]
                    band[:, step.old :] = 0
                elif isinstance(step, Matrix):
                    product, band = band @ self._matrices[step].T, buffer[: len(band), : step.new]
                    band[...] = product
                elif isinstance(step, Fft):
                    fft_in_place(band, step.sign)
                else:
                    self._multiply(band, step, one.axis, lines, table[: len(band), : band.shape[1]])
            target[lines] = band

    def _multiply(self, band: np.ndarray, step: Chirp, axis: int, lines: slice, table: np.ndarray) -> None:
        factor, across = step.factors[axis], step.factors[1 - axis]
        if step is self._carrier:
            factor = self._simple.gain * (np.ones(band.shape[1]) if factor is None else factor)
        if step.rate and step.points:
            weights = np.ones(band.shape[1]) if factor is None else factor
            fill_chirp(table, step.rate, step.points[1 - axis][lines], step.points[axis], weights)
            band *= table
        elif factor is not None:
            band *= factor.astype(self.dtype)
        if across is not None:
            band *= across[lines, None].astype(self.dtype)
