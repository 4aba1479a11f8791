"""`xg.plan`: a transform prepared once, for plain arrays."""

import itertools
import math
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from xgyrator import _units
from xgyrator._system import count_workers, require_memory
from xgyrator.errors import GyratorError, GyratorWarning, _warn
from xgyrator.kernels._grid import Axis, Grid, natural_step
from xgyrator.kernels.engines import _choice
from xgyrator.kernels.engines._kernel import Kernel
from xgyrator.kernels.methods import _table
from xgyrator.kernels.methods._method import Spec


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A gyrator transform for frames of one shape. It is immutable, and safe to share between threads.

    Make one with `xg.plan`. It checks neither for NaN nor for aliasing.
    """

    _spec: Spec
    _forward: Kernel
    _workers: int | None
    _engine: str

    def _kernel(self, inverse: bool) -> Kernel:
        """With engine="auto", a plan gives way to a backend for SciPy that was set after it was made."""
        engine = _choice.settle(self._engine, self.shape)
        if engine == self._spec.engine and not inverse:
            return self._forward
        return replace(self._spec, engine=engine).kernel(inverse)

    def __call__(self, array: ArrayLike, *, workers: int | None = None) -> np.ndarray:
        """Transform an array whose last two axes are (y, x)."""
        return _run(
            self._kernel(False), array, self.shape, self.out_shape, self._workers if workers is None else workers
        )

    def inverse(self, array: ArrayLike, *, workers: int | None = None) -> np.ndarray:
        """Take a result back to the input's grid."""
        return _run(
            self._kernel(True),
            array,
            self.out_shape,
            self.shape,
            self._workers if workers is None else workers,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """(ny, nx) of the input."""
        return self._spec.grid.shape

    @property
    def out_shape(self) -> tuple[int, int]:
        """(ny, nx) of the result."""
        return self._spec.result_grid.shape

    @property
    def out_coords(self) -> tuple[np.ndarray, np.ndarray]:
        """The result's coordinates (v, u), along its rows and its columns."""
        v, u = self._spec.result_grid
        return v.points, u.points

    @property
    def nbytes(self) -> int:
        """The memory that its chirps or bases take."""
        return self._forward.nbytes

    def __repr__(self) -> str:
        spec = self._spec
        name = spec.method.asked.label
        return f"<Plan {name} ({spec.route}), alpha={spec.alpha:.6g}, {self.shape} → {self.out_shape}, {spec.dtype}>"


def plan(
    shape: tuple[int, int],
    alpha: float | str,
    *,
    spacing: float | tuple[float, float] | None = None,
    method: str = "auto",
    dtype: DTypeLike = "complex128",
    route: str = "auto",
    out_grid: tuple[ArrayLike, ArrayLike] | Mapping[str, ArrayLike] | None = None,
    antialias: bool = False,
    full: bool = False,
    workers: int | None = None,
    engine: str = "auto",
) -> Plan:
    """Prepare a gyrator transform for plain arrays of one shape.

    Coordinates are dimensionless, with zero at sample n//2. Pairs are in the array's order, y first.

    Parameters
    ----------
    shape
        (ny, nx).
    alpha
        One angle.
    spacing
        One number or (Δy, Δx). By default the natural one.
    out_grid
        Two ascending arrays, as (v, u) or {"y": v, "x": u}.
    method, dtype, route, antialias, full, workers, engine
        As for `xg.gyrator`.

    Raises
    ------
    GyratorError
        If the options do not go together, or the plan cannot fit in memory.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> turn = xg.plan((64, 64), 0.5)
    >>> frames = np.random.default_rng(0).normal(size=(3, 64, 64))
    >>> np.allclose(turn.inverse(turn(frames)), frames)
    True
    """
    if isinstance(alpha, str) or _units.is_quantity(alpha):
        alpha = _units.radians(alpha).tolist()
    if not isinstance(alpha, numbers.Real) or not math.isfinite(alpha):
        raise GyratorError(f"alpha={alpha!r} is no angle. A plan takes one finite number, in radians.")
    spec = _table.specify(
        _table.choose(method, {"route": route, "antialias": antialias, "full": full}),
        float(alpha),
        centered_grid(shape, spacing),
        _table.requested_dtype(dtype),
        None if out_grid is None else _out_grid(out_grid),
    )
    _choice.require_engine(engine)
    spec = replace(spec, engine=_choice.settle(engine, spec.grid.shape))
    spec = _table.for_angles(spec, np.array(spec.alpha))
    forward = spec.kernel()
    if forward.caution:
        _warn(GyratorWarning(forward.caution))
    count_workers(workers)
    return Plan(spec, forward, workers, engine)


def centered_grid(shape: Any, spacing: Any) -> Grid:
    """The grid for a user's shape and spacing, with zero at sample n//2."""
    if np.shape(shape) != (2,) or not all(isinstance(n, numbers.Integral) and int(n) >= 2 for n in shape):
        raise GyratorError(f"{shape!r} is no shape of a frame. Pass (ny, nx), each at least 2.")
    if spacing is None:
        spacing = [natural_step(size) for size in shape]
    steps = [spacing] * 2 if np.ndim(spacing) == 0 else list(spacing)
    if len(steps) != 2 or not all(isinstance(step, numbers.Real) and 0 < float(step) < math.inf for step in steps):
        raise GyratorError(f"spacing={spacing!r} is not valid. Pass one positive number, or (Δy, Δx).")
    return Grid(*(Axis.centered(int(size), float(step)) for size, step in zip(shape, steps, strict=True)))


def _out_grid(pair: Any) -> Grid:
    if isinstance(pair, Mapping) and {"y", "x"} <= set(pair):
        pair = pair["y"], pair["x"]
    if isinstance(pair, tuple | list) and any(map(_units.is_quantity, pair)):
        raise GyratorError("A plan's coordinates have no unit. Divide out_grid by the scale first.")
    arrays = [np.asarray(values, float) for values in pair] if isinstance(pair, tuple | list) else []
    if len(arrays) != 2 or not all(
        a.ndim == 1 and a.size > 1 and np.isfinite(a).all() and (np.diff(a) > 0).all() for a in arrays
    ):
        raise GyratorError("A plan's out_grid is (v, u): two ascending arrays of at least two finite numbers.")
    axes = []
    for points in arrays:
        axis = Axis(points.size, float(points[-1] - points[0]) / (points.size - 1), float(points[0]))
        even = np.abs(axis.points - points).max() <= 1e-9 * axis.step
        axes.append(axis if even else Axis(axis.size, axis.step, axis.start, tuple(points.tolist())))
    return Grid(*axes)


def _run(kernel: Kernel, array: ArrayLike, shape: tuple, out_shape: tuple, workers: int | None) -> np.ndarray:
    array = np.asarray(array)
    if array.shape[-2:] != shape or array.dtype.kind not in "biufc":
        raise GyratorError(
            f"This plan takes numbers whose last two axes are {shape}, not {array.dtype} of shape "
            f"{array.shape}. Make a plan for that shape."
        )
    out = allocate(array.shape[:-2] + out_shape, kernel.dtype)
    for frames, target in as_stacks(array, out):
        kernel.run(frames, target, count_workers(workers))
    return out


def allocate(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array for a result, if the machine can hold it."""
    require_memory(
        math.prod(shape) * np.dtype(dtype).itemsize,
        f"A result of shape {shape}",
        "Chunk the field with dask, or run it as a job with xg.transform_store.",
    )
    return np.empty(shape, dtype)


def as_stacks(array: np.ndarray, out: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Matching 3-D views that cover both arrays, with no copy whatever their strides."""
    if array.size == 0:
        return
    if _merges(array) and _merges(out):
        yield array.reshape(-1, *array.shape[-2:]), out.reshape(-1, *out.shape[-2:])
    else:
        for part, target in zip(array, out, strict=True):
            yield from as_stacks(part, target)


def _merges(array: np.ndarray) -> bool:
    """Whether the stack axes can be viewed as one."""
    axes = [(n, stride) for n, stride in zip(array.shape[:-2], array.strides, strict=False) if n > 1]
    return all(outer == n * inner for (_, outer), (n, inner) in itertools.pairwise(axes))
