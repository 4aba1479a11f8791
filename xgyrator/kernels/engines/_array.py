"""Runs a list of steps with the array API standard alone, so the data stay in their library and on their device.

Nothing is written in place, and no branch looks at a value. So a library can trace and differentiate it.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from xgyrator._system import require_memory
from xgyrator._wording import keyword
from xgyrator.errors import GyratorError
from xgyrator.kernels import _devices
from xgyrator.kernels import _steps as s
from xgyrator.kernels.engines._hermite import HermiteKernel
from xgyrator.kernels.engines._kernel import SMALLER_FRAMES, Kernel, Shape, shape_after

#: A function of the namespace, the array and some tables, with those tables.
Instruction = tuple[Callable[..., Any], list[np.ndarray]]


class Tables:
    """NumPy arrays, each of which is copied to a device once."""

    def __init__(self, arrays: Sequence[np.ndarray]) -> None:
        self._arrays, self._copies = arrays, dict[tuple, list]()
        self.nbytes = 2 * sum(array.nbytes for array in arrays)

    def beside(self, array: Any) -> list:
        xp, device = key = _devices.namespace(array), _devices.device(array)
        if (copies := self._copies.get(key)) is None:
            copies = [xp.asarray(one, device=device) for one in self._arrays]
            # What is made within a trace, or where gradients are ruled out, cannot be used outside.
            if not any(_devices.device(one) is None or getattr(one, "is_inference", bool)() for one in copies):
                self._copies[key] = copies
        return copies


def _multiply(xp: Any, x: Any, table: Any) -> Any:
    return x * table


def _fft(axes: tuple[int, ...], sign: int, xp: Any, x: Any) -> Any:
    """Not normalised. A table takes that factor, which saves a pass over the data."""
    return xp.fft.fftn(x, axes=axes) if sign < 0 else xp.fft.ifftn(x, axes=axes, norm="forward")


def _resize(axis: int, size: int, xp: Any, x: Any) -> Any:
    if size <= x.shape[axis]:
        return x[..., :size] if axis == -1 else x[..., :size, :]
    shape = list(x.shape)
    shape[axis] = size - shape[axis]
    return xp.concat([x, xp.broadcast_to(xp.zeros_like(x[..., :1, :1]), tuple(shape))], axis=axis)


def _product(axis: int, xp: Any, x: Any, matrix: Any) -> Any:
    return x @ matrix.mT if axis else matrix @ x


def _flip(axes: tuple[int, ...], xp: Any, x: Any) -> Any:
    return xp.flip(x, axis=axes)


def _transpose(xp: Any, x: Any) -> Any:
    return x.mT


def _mix(xp: Any, x: Any, order: Any, back: Any, *blocks: Any) -> Any:
    """Multiply each anti-diagonal by its own matrix."""
    flat = xp.take(xp.reshape(x, (*x.shape[:-2], x.shape[-2] * x.shape[-1])), order, axis=-1)
    parts, start = [], 0
    for block in blocks:
        parts.append(flat[..., start : start + block.shape[0]] @ block.mT)
        start += block.shape[0]
    return xp.reshape(xp.take(xp.concat(parts, axis=-1), back, axis=-1), x.shape)


def _run(program: Sequence[tuple[Callable, int]], xp: Any, x: Any, *tables: Any) -> Any:
    start = 0
    for function, count in program:
        x, start = function(xp, x, *tables[start : start + count]), start + count
    return x


def _sum(terms: Sequence[tuple[Callable, int]], xp: Any, x: Any, *tables: Any) -> Any:
    total, start = 0, 0
    for function, count in terms:
        total, start = total + function(xp, x, *tables[start : start + count]), start + count
    return total


def _joined(how: Callable, parts: Sequence[Instruction]) -> Instruction:
    counts = [(function, len(tables)) for function, tables in parts]
    return functools.partial(how, counts), [table for _, tables in parts for table in tables]


def _factor(step: Any) -> Any:
    match step:
        case s.Chirp(rate, points, (fy, fx)):
            wave = np.exp(1j * rate * np.outer(*points)) if rate and points else np.ones((1, 1))
            return wave * (1 if fy is None else fy[:, None]) * (1 if fx is None else fx)
        case s.Gain(value):
            return np.full((1, 1), value)
    return ~step.make() if isinstance(step, s.Mask) else step.make()


def _hermite(expand: s.Expand, angle: float, dtype: str) -> Iterator[Instruction]:
    ny, nx = (axis.size for axis in expand.axes)
    require_memory(40 * ny * nx * min(ny, nx), f"dhgf of {ny}×{nx} frames on the array engine", SMALLER_FRAMES)
    bases, blocks = HermiteKernel(expand, angle, dtype).matrices()
    order = np.argsort(np.add.outer(np.arange(ny), np.arange(nx)), axis=None, kind="stable")
    yield from ((functools.partial(_product, axis), [basis.T]) for axis, basis in enumerate(bases))
    yield _mix, [order.astype("int32"), np.argsort(order).astype("int32"), *blocks]
    yield from ((functools.partial(_product, axis), [basis]) for axis, basis in enumerate(bases))


def _shape_behind(steps: Sequence[s.Step], shape: Shape) -> Shape:
    for step in steps:
        if isinstance(step, s.Sum):
            shape = _shape_behind(step.term(0), shape)
        else:
            shape = shape[::-1] if isinstance(step, s.Transpose) else shape_after(step, shape)
    return shape


def _instructions(steps: Sequence[s.Step], shape: Shape, dtype: str) -> Iterator[Instruction]:
    """Neighbouring factors become one table, and neighbouring FFTs one call."""
    match steps:
        case [s.Expand() as expand, s.Rotate(angle), s.Expand()]:
            yield from _hermite(expand, angle, dtype)
            return

    def kind(step: s.Step) -> Any:
        return "factor" if isinstance(step, s.Chirp | s.Gain | s.Mask | s.Table) else getattr(step, "sign", None)

    gain = 1.0
    for key, group in itertools.groupby(steps, kind):
        together: list[Any] = list(group)
        if key == "factor":
            yield _multiply, [(gain * functools.reduce(np.multiply, map(_factor, together))).astype(dtype)]
            gain = 1.0
        elif key is not None:
            axes = [step.axis - 2 for step in together]
            gain /= math.sqrt(math.prod(shape[axis] for axis in axes))
            for some in [sorted(axes)] if len(set(axes)) == len(axes) else [[axis] for axis in axes]:
                yield functools.partial(_fft, tuple(some), key), []
        else:
            for step in together:
                if step != s.Reflect(()):
                    yield _instruction(step, shape, dtype)
                shape = _shape_behind([step], shape)
    if gain != 1:
        yield _multiply, [np.full((1, 1), gain, dtype)]


def _instruction(step: s.Step, shape: Shape, dtype: str) -> Instruction:
    match step:
        case s.Resize(axis, _, new):
            return functools.partial(_resize, axis - 2, new), []
        case s.Matrix(axis, _, _, make):
            return functools.partial(_product, axis), [make().astype(dtype)]
        case s.Reflect(axes):
            return functools.partial(_flip, tuple(axis - 2 for axis in axes)), []
        case s.Sum(count, term):
            return _joined(_sum, [_joined(_run, list(_instructions(term(i), shape, dtype))) for i in range(count)])
    assert isinstance(step, s.Transpose)
    return _transpose, []


def _apply(function: Callable, xp: Any, dtype: Any, tables: list, array: Any) -> Any:
    return function(xp, array if array.dtype == dtype else xp.astype(array, dtype), *tables)


class ArrayKernel(Kernel):
    engine = "array"

    def __init__(self, steps: Sequence[s.Step], shape: Shape, dtype: str) -> None:
        self._function, tables = _joined(_run, list(_instructions(steps, shape, dtype)))
        self._tables = Tables([np.ascontiguousarray(table) for table in tables])
        self.dtype, self.nbytes = np.dtype(dtype), self._tables.nbytes

    def bound(self, array: Any) -> Callable[[Any], Any]:
        """The transform of the last two axes, for arrays of this one's library and device."""
        if self.dtype == complex and not _devices.has_double(array):
            raise GyratorError(
                f"This array's device has no double precision. Pass {keyword(dtype='complex64')}, or for JAX set "
                "jax_enable_x64."
            )
        xp = _devices.namespace(array)
        return functools.partial(_apply, self._function, xp, getattr(xp, self.dtype.name), self._tables.beside(array))

    def run(self, frames: np.ndarray, out: np.ndarray, workers: int) -> None:
        transform = self.bound(out)
        for frame, result in zip(frames, out, strict=True):
            result[...] = transform(frame)
