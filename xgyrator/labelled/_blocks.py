"""The transform of one block of frames: what a call, a dask task and a job's task all run."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgyrator.errors import AliasingWarning, GyratorError, GyratorWarning
from xgyrator.kernels._grid import Spec
from xgyrator.kernels._plan import allocate, as_stacks
from xgyrator.kernels.accuracy import _aliasing
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.methods import _table

NAN_POLICIES = ("raise", "zero", "propagate")
#: More distinct angles than this in a block would only push other kernels out of the cache.
_CACHED_ANGLES = 8


@dataclass(frozen=True)
class BlockTransform:
    """Holds a few numbers and no arrays, so it is cheap to send to a worker."""

    #: Its angle is replaced by those that come with each block.
    spec: Spec
    inverse: bool
    out_shape: tuple[int, int]
    #: Whether y and x descend, in the block and in its result. Kernels see ascending axes.
    descending: tuple[bool, bool]
    out_descending: tuple[bool, bool]
    #: The names of the leading axes. The first `swept` of them belong to the angles alone.
    stack: tuple[str, ...]
    swept: int
    nan_policy: str
    watch_aliasing: bool

    def __post_init__(self) -> None:
        if self.nan_policy not in NAN_POLICIES:
            raise GyratorError(f"There is no nan_policy {self.nan_policy!r}. Choose one of: {', '.join(NAN_POLICIES)}.")

    def __call__(
        self, block: np.ndarray, angles: np.ndarray, origin: Sequence[int], workers: int
    ) -> tuple[np.ndarray, list[GyratorWarning]]:
        """The result and its warnings. `origin` is the index of the block's first frame in the whole stack.

        `block` is (*stack, y, x) and `angles` is (*stack). Axes of length one broadcast.
        """
        out = allocate(np.broadcast_shapes(block.shape[:-2], angles.shape) + self.out_shape, self.spec.dtype)
        if out.size == 0:
            return out, []
        frames, results = ascending(block, self.descending), ascending(out, self.out_descending)
        with np.errstate(invalid="ignore", over="ignore"):
            cautions = self._transform(frames, angles, results, workers)
            frames, angles = _broadcast(frames, out.shape[:-2] + frames.shape[-2:]), _broadcast(angles, out.shape[:-2])
            # One NaN spreads over the whole frame, so one sample of the result tells.
            finite = np.isfinite(results[..., 0, 0])
            for index in () if finite.all() else np.argwhere(~finite):
                at = tuple(index)
                self._mend(frames[at], float(angles[at]), results[at], self._name(at, origin), workers)
            warnings = [GyratorWarning(caution) for caution in cautions if caution]
            return out, warnings + (self._aliasing(frames, angles, origin) if self.watch_aliasing else [])

    def _kernel(self, angle: float, keep: bool = True) -> Kernel:
        spec = replace(self.spec, alpha=angle)
        return _table.kernel(spec, self.inverse) if keep else _table.method_of(spec).build(spec, self.inverse)

    def _transform(self, frames: np.ndarray, angles: np.ndarray, out: np.ndarray, workers: int) -> set[str | None]:
        is_sweep = angles.size > 1 and set(angles.shape[self.swept :]) <= {1}
        if is_sweep and not self.spec.full:
            flat = frames.reshape(-1, *frames.shape[-2:])
            target = out.reshape(angles.size, len(flat), *self.out_shape)
            _table.method_of(self.spec).sweep(self.spec, angles.ravel().tolist(), flat, target, workers)
            return set()

        keep = angles.size == 1 or np.unique(angles).size <= _CACHED_ANGLES
        cautions = set()
        frames = _broadcast(frames, out.shape[:-2] + frames.shape[-2:])
        for index in itertools.product(*map(range, angles.shape)):
            kernel = self._kernel(float(angles[index]), keep)
            part = tuple(i if size > 1 else slice(None) for i, size in zip(index, angles.shape, strict=True))
            for source, target in as_stacks(frames[part], out[part]):
                kernel.run(source, target, workers)
            cautions.add(kernel.caution)
        return cautions

    def _mend(self, frame: np.ndarray, angle: float, out: np.ndarray, name: str, workers: int) -> None:
        """Deal with a frame whose result is not finite."""
        bad = ~np.isfinite(frame)
        if not bad.any():
            raise GyratorError(
                f"The transform of {name} overflows {self.spec.dtype}: its values reach {np.abs(frame).max():.3g}. "
                'Scale them down, mask any fill value, or pass dtype="complex128".'
            )
        if self.nan_policy == "raise":
            raise GyratorError(
                f"There is NaN or inf in {name} ({bad.sum()} of {bad.size} samples), which would spread over its "
                'whole result. Mend the data, or pass nan_policy="zero" or nan_policy="propagate".'
            )
        if self.nan_policy == "zero":
            self._kernel(angle).run(np.where(bad, 0, frame)[None], out[None], workers)
        else:
            out[...] = complex(np.nan, np.nan)

    def _name(self, index: Sequence[int], origin: Sequence[int]) -> str:
        parts = [f"{dim}={i + first}" for dim, i, first in zip(self.stack, index, origin, strict=True)]
        return f"the frame at index {', '.join(parts[self.swept :])}" if parts[self.swept :] else "the field"

    def _aliasing(self, frames: np.ndarray, angles: np.ndarray, origin: Sequence[int]) -> list[GyratorWarning]:
        """Look at the frames with the most extreme angles, and in a long stack at the middle one too."""
        limit = _aliasing.tolerated_loss(self.spec)
        if limit is None:
            return []
        sines = np.abs(np.sin(angles))
        for flat in sorted({int(sines.argmin()), int(sines.argmax()), angles.size // 2 * (angles.size >= 8)}):
            at = tuple(map(int, np.unravel_index(flat, angles.shape))) if angles.ndim else ()
            if _aliasing.lost_power(frames[at], replace(self.spec, alpha=float(angles[at]))) > limit:
                return [aliasing_warning(self.spec, self._name(at, origin))]
        return []


def aliasing_warning(spec: Spec, name: str) -> AliasingWarning:
    q = spec.grid.coarseness
    if q > 1.5 or q < 1 / 1.5:
        cause = f"this grid is {max(q, 1 / q) ** 0.5:.3g} times {'coarser' if q > 1 else 'finer'} than the natural one"
        fix = 'If the coordinates are pixel indices or metres, pass scale="natural" or your own scale. Otherwise pass'
    else:
        cause, fix = "this route or output window cannot hold it", "Pass"
    return AliasingWarning(
        f'The transform of {name} is badly aliased: {cause}. {fix} method="auto" with antialias=True. '
        "xg.check_sampling gives the error and the best remedy."
    )


def _broadcast(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return array if array.shape == shape else np.broadcast_to(array, shape)


def ascending(array: np.ndarray, descending: tuple[bool, bool]) -> np.ndarray:
    return array[..., :: -1 if descending[0] else 1, :: -1 if descending[1] else 1]
