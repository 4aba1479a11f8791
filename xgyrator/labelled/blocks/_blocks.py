"""The transform of one block of frames: what a call, a dask task and a job's task all run."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgyrator._wording import keyword
from xgyrator.diagnosis._estimate import ErrorEstimator
from xgyrator.errors import GyratorError, _catching
from xgyrator.kernels._devices import permuted
from xgyrator.kernels._grid import Grid
from xgyrator.kernels._stacks import allocate, as_stacks
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.engines._stages import flipped
from xgyrator.kernels.methods._method import Direction, Spec
from xgyrator.labelled._request import Handling
from xgyrator.labelled.blocks._monitor import ErrorMonitor
from xgyrator.labelled.blocks._report import Report
from xgyrator.labelled.coordinates._ruler import Ruler

#: More distinct angles than this in a block would only push other kernels out of the cache.
_CACHED_ANGLES = 8


@dataclass(frozen=True)
class Layout:
    """How a field's dims map onto the (*stack, y, x) of a block."""

    field_dims: tuple[Hashable, ...]
    #: The transformed dims: (y, x), or x alone.
    core: tuple[str, ...]
    #: The dims that only the angles have.
    swept: tuple[Hashable, ...]

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dims of the result."""
        return (*self.swept, *self.field_dims)

    @property
    def stack(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.dims if dim not in self.core)

    def to_frames(self, data: Any) -> Any:
        """The field's data, or a part with the same dims, arranged as a block."""
        order = (*self.stack[len(self.swept) :], *self.core)
        data = permuted(data, [self.field_dims.index(dim) for dim in order])
        return data[(None,) * len(self.swept) + (..., *(None,) * (2 - len(self.core)), slice(None))]

    def from_frames(self, out: Any) -> Any:
        """A block's result, arranged as `dims`."""
        order = (*self.stack, *self.core)
        out = out[..., 0, :] if len(self.core) == 1 else out
        return permuted(out, [order.index(dim) for dim in self.dims])

    def part(self, region: Mapping[Hashable, slice], angles: np.ndarray) -> tuple[tuple[slice, ...], np.ndarray]:
        """The index into the field, and the angles, for a region of the result's stack."""
        own: Any = [
            region[dim] if size > 1 else slice(None) for dim, size in zip(self.stack, angles.shape, strict=True)
        ]
        return tuple(region.get(dim, slice(None)) for dim in self.field_dims), np.asarray(angles[tuple(own)])


@dataclass(frozen=True)
class Orientation:
    """The frames that go in, or those that come out."""

    shape: tuple[int, int]
    #: Whether y and x descend. Kernels see ascending axes.
    descending: tuple[bool, bool]

    @classmethod
    def of(cls, grid: Grid, rulers: Sequence[Ruler]) -> "Orientation":
        return cls(grid.shape, (len(rulers) > 1 and rulers[0].is_descending, rulers[-1].is_descending))

    def ascending(self, array: np.ndarray) -> np.ndarray:
        return flipped(array, self.descending)


@dataclass(frozen=True)
class BlockTransform:
    """Holds a few numbers and no arrays, so it is cheap to send to a worker."""

    #: Its angle is replaced by those that come with each block.
    spec: Spec
    inverse: bool
    source: Orientation
    result: Orientation
    layout: Layout
    handling: Handling
    #: None if the error is not to be estimated.
    monitor: ErrorMonitor | None
    #: Which of a Dataset's variables this is.
    variable: str | None = None

    @property
    def nan_policy(self) -> str:
        return self.handling.nan_policy or "raise"

    @property
    def direction(self) -> Direction:
        return "inverse" if self.inverse else "forward"

    @property
    def swept(self) -> int:
        """How many of a block's leading axes belong to the angles alone."""
        return len(self.layout.swept)

    def __call__(
        self, block: np.ndarray, angles: np.ndarray, origin: Sequence[int], workers: int, allocate: Callable = allocate
    ) -> tuple[np.ndarray, Report]:
        """The result and its report. `origin` is the index of the block's first frame in the whole stack.

        `block` is (*stack, y, x) and `angles` is (*stack). Axes of length one broadcast.
        """
        out = allocate(np.broadcast_shapes(block.shape[:-2], angles.shape) + self.result.shape, self.spec.dtype)
        if out.size == 0:
            return out, Report()
        frames, results = self.source.ascending(block), self.result.ascending(out)
        with np.errstate(invalid="ignore", over="ignore"), _catching() as caught:
            self._transform(frames, angles, results, workers)
            given = angles
            frames, angles = _broadcast(frames, out.shape[:-2] + frames.shape[-2:]), _broadcast(angles, out.shape[:-2])
            # One NaN spreads over the whole frame, so checking one sample of the result is enough.
            finite = np.isfinite(results[..., 0, 0])
            for index in () if finite.all() else np.argwhere(~finite):
                at = tuple(index)
                self._handle_non_finite(frames[at], float(angles[at]), results[at], self.name_of(at, origin), workers)
        report = self.method_warnings(given) | self.estimate_error(block, given, origin, workers, results)
        return out, report | Report.relaying(caught) if caught else report

    def method_warnings(self, angles: np.ndarray) -> Report:
        messages = (self.spec.method.warning(self.spec.at(angle)) for angle in set(angles.ravel().tolist()))
        return Report(frozenset(filter(None, messages)))

    def estimator(self, block: np.ndarray, angles: np.ndarray, tolerance: float, workers: int) -> ErrorEstimator:
        """The block's frames and angles in the order of the result. Frames that become NaN count as dark."""
        shape = np.broadcast_shapes(block.shape[:-2], angles.shape)
        frames = self.source.ascending(block)
        if self.nan_policy == "propagate" and not (finite := np.isfinite(frames).all(axis=(-2, -1))).all():
            frames = np.where(finite[..., None, None], frames, 0)
        which = _broadcast(np.arange(math.prod(block.shape[:-2])).reshape(block.shape[:-2]), shape).ravel()
        return self.estimator_of(frames, which, _broadcast(angles, shape).ravel(), tolerance, workers)

    def estimator_of(
        self, frames: Any, which: np.ndarray, angles: np.ndarray, tolerance: float, workers: int
    ) -> ErrorEstimator:
        grid = self.spec.result_grid if self.inverse else self.spec.grid
        return ErrorEstimator(frames, grid, which, -angles if self.inverse else angles, tolerance, workers)

    def estimate_error(
        self,
        block: np.ndarray,
        angles: np.ndarray,
        origin: Sequence[int],
        workers: int,
        results: np.ndarray | None = None,
    ) -> Report:
        """The report on the error. Passing the ascending `results` saves computing them again."""
        if self.monitor is None:
            return Report()
        estimator = self.estimator(block, angles, self.monitor.tolerance, workers)
        return self.report_of(estimator, np.broadcast_shapes(block.shape[:-2], angles.shape), origin, results)

    def report_of(
        self, estimator: ErrorEstimator, stack: Sequence[int], origin: Sequence[int], results: np.ndarray | None = None
    ) -> Report:
        if self.monitor is None:
            return Report()

        def name(pair: int) -> str:
            index = np.unravel_index(pair, stack)
            angle = estimator.angles[pair] * (-1 if self.inverse else 1)
            return f"{self.name_of(list(map(int, index)), origin)} {self.spec.method.name_of(self.spec.at(float(angle)))}".strip()

        report = self.monitor.report(self.spec.backwards() if self.inverse else self.spec, estimator, name, results)
        return replace(report, worst=report.worst and replace(report.worst, origin=tuple(origin)))

    def kernel(self, angle: float, keep: bool = True) -> Kernel:
        spec = self.spec.at(angle)
        return (spec.kernel if keep else spec.build)(self.direction)

    def _transform(self, frames: np.ndarray, angles: np.ndarray, out: np.ndarray, workers: int) -> None:
        if angles.size > 1 and set(angles.shape[self.swept :]) <= {1}:
            flat = frames.reshape(-1, *frames.shape[-2:])
            target = out.reshape(angles.size, len(flat), *self.result.shape)
            self.spec.sweep(angles.ravel().tolist(), flat, target, workers)
            return

        keep = angles.size == 1 or np.unique(angles).size <= _CACHED_ANGLES
        frames = _broadcast(frames, out.shape[:-2] + frames.shape[-2:])
        for index in itertools.product(*map(range, angles.shape)):
            kernel = self.kernel(float(angles[index]), keep)
            part = tuple(i if size > 1 else slice(None) for i, size in zip(index, angles.shape, strict=True))
            for source, target in as_stacks(frames[part], out[part]):
                kernel.run(source, target, workers)

    def _handle_non_finite(self, frame: np.ndarray, angle: float, out: np.ndarray, name: str, workers: int) -> None:
        """Apply the NaN policy to a frame whose result is not finite."""
        bad = ~np.isfinite(frame)
        if not bad.any():
            raise self.overflow(f"{name}, whose values reach {np.abs(frame).max():.3g},")
        if self.nan_policy == "raise":
            self.refuse_nan(bad, name)
        if self.nan_policy == "zero":
            self.kernel(angle).run(np.where(bad, 0, frame)[None], out[None], workers)
        else:
            out[...] = complex(np.nan, np.nan)

    def overflow(self, name: str) -> GyratorError:
        return GyratorError(
            f"The transform of {name} overflows {self.spec.dtype}. Scale the values down, mask any fill value, or pass "
            f"{keyword(dtype='complex128')}."
        )

    @staticmethod
    def refuse_nan(bad: np.ndarray, name: str) -> None:
        raise GyratorError(
            f"There is NaN or inf in {name} ({bad.sum()} of {bad.size} samples), which would spread over its whole "
            f"result. Correct the data, or pass {keyword(nan_policy='zero')} or {keyword(nan_policy='propagate')}."
        )

    def name_of(self, index: Sequence, origin: Sequence[int]) -> str:
        parts = [f"{dim}={i + first}" for dim, i, first in zip(self.layout.stack, index, origin, strict=True)]
        frame = f"the frame at index {', '.join(parts[self.swept :])}" if parts[self.swept :] else "the field"
        return frame if self.variable is None else f"{frame} in {self.variable}"


def _broadcast(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return array if array.shape == shape else np.broadcast_to(array, shape)
