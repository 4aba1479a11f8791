"""Runs operations in place.

Neighbouring operations along one axis form a pass. Its lines are independent, so each thread takes a band
of them through the whole pass. Narrower bands, sized for the processor's cache, measure slower.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from xgyrator.kernels._steps import Fft, Resize
from xgyrator.kernels._threads import Team


@dataclass(frozen=True, eq=False)
class Multiply:
    """A chirp as a table. A factor along one axis is a broadcast view."""

    table: np.ndarray


@dataclass(frozen=True, eq=False)
class MatrixProduct:
    axis: int
    matrix: np.ndarray


Operation = Multiply | MatrixProduct | Fft | Resize


@dataclass(frozen=True, eq=False)
class Pass:
    axis: int
    #: Of the frames before the first operation.
    shape: tuple[int, int]
    operations: list[Operation]
    #: Whether its last operation, a table, writes the frames with their axes exchanged.
    transposes: bool = False

    def run(self, buffer: np.ndarray, source: np.ndarray | None, out: np.ndarray | None, team: Team) -> None:
        """Work in a corner of `buffer`. The first pass reads from `source`, and the last writes to `out`."""
        team.share(self.shape[1 - self.axis], lambda lines: self._band(lines, buffer, source, out))

    def _band(self, lines: slice, buffer: np.ndarray, source: np.ndarray | None, out: np.ndarray | None) -> None:
        band = (..., lines, slice(None)) if self.axis else (..., lines)
        work, buffer = buffer[:, : self.shape[0], : self.shape[1]][band], buffer[band]
        last = len(self.operations) - 1
        for i, operation in enumerate(self.operations):
            if not isinstance(operation, Multiply):
                work = self._along(operation, work, buffer)
            elif i == last and out is not None:
                if self.transposes:
                    work, band = work.swapaxes(1, 2), (..., lines) if self.axis else (..., lines, slice(None))
                np.multiply(work, operation.table[band], out=out[band])
            else:
                first = source[band] if i == 0 and source is not None else work
                np.multiply(first, operation.table[band], out=work, dtype=work.dtype, casting="same_kind")

    def _along(self, operation: MatrixProduct | Fft | Resize, work: np.ndarray, buffer: np.ndarray) -> np.ndarray:
        """Apply one operation to `work`, and return the part of `buffer` that holds the result."""
        lines, buffer = (work, buffer) if self.axis else (work.swapaxes(1, 2), buffer.swapaxes(1, 2))
        if isinstance(operation, Fft):
            fft_in_place(lines, operation.sign)
            return work
        if isinstance(operation, Resize):
            result = buffer[..., : operation.new]
            result[..., operation.old :] = 0
        else:
            result = buffer[..., : len(operation.matrix)]
            result[...] = (lines.reshape(-1, lines.shape[2]) @ operation.matrix.T).reshape(result.shape)
        return result if self.axis else result.swapaxes(1, 2)


def group(operations: Sequence[Operation], shapes: Sequence[tuple[int, int]], transposes: bool) -> list[Pass]:
    """The passes for operations that start and end with a table. `shapes` are those before each."""
    axes = [(i, operation.axis) for i, operation in enumerate(operations) if not isinstance(operation, Multiply)]
    starts = [(0, axes[0][1]), *(now for before, now in itertools.pairwise(axes) if now[1] != before[1])]
    stops = [start for start, _ in starts[1:]] + [len(operations)]
    return [
        Pass(axis, shapes[start], list(operations[start:stop]), transposes)
        for (start, axis), stop in zip(starts, stops, strict=True)
    ]


def fft_in_place(lines: np.ndarray, sign: int) -> None:
    if sign < 0:
        result = scipy.fft.fft(lines, overwrite_x=True, workers=1)
    else:
        result = scipy.fft.ifft(lines, norm="forward", overwrite_x=True, workers=1)
    # SciPy's own backend works in place. Another may not.
    if result.strides != lines.strides or not np.may_share_memory(result, lines):
        lines[...] = result
