"""The transform of a block wherever its frames lie: on the host or on a device, and with one geometry or many."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from xgyrator.diagnosis._finding import Report
from xgyrator.diagnosis._judge import Verdict
from xgyrator.kernels import _devices
from xgyrator.kernels._stacks import allocate
from xgyrator.labelled.blocks._blocks import BlockTransform
from xgyrator.labelled.blocks._on_device import transform_on_device

#: The angles of a block, and if its geometry varies also its scales and centres. Each has an axis for each stack dim.
Parameters = Sequence[np.ndarray]
Key = tuple[slice, ...]


def part_of(array: Any, key: Key) -> Any:
    """Axes of length one broadcast."""
    return array[(*(at if size > 1 else slice(None) for at, size in zip(key, array.shape, strict=False)), ...)]


def groups(transform: BlockTransform, parameters: Parameters) -> Iterator[tuple[Key, BlockTransform | None]]:
    """The parts of a block that share a geometry, each with its transform. That is None if the geometry is NaN."""
    angles, *places = parameters
    shape = np.broadcast_shapes((1,) * angles.ndim, *(values.shape for values in places))
    for index in np.ndindex(shape):
        key = tuple(slice(i, i + 1) if size > 1 else slice(0, None) for i, size in zip(index, shape, strict=True))
        yield key, transform.at_place([part_of(values, key).item() for values in places], part_of(angles, key))


def transform_block(
    transform: BlockTransform,
    block: Any,
    parameters: Parameters,
    origin: Sequence[int],
    workers: int,
    allocate: Callable = allocate,
) -> tuple[Any, Verdict]:
    """The result for `block` (*stack, y, x), and its verdict. `origin` is its index in the whole stack."""
    angles, *places = parameters
    stays = _devices.stays(block, transform.spec.engine)
    if not places:
        if stays:
            return transform_on_device(transform, block, angles, origin)
        return transform(np.asarray(block), angles, origin, workers, allocate)

    stack = np.broadcast_shapes(block.shape[:-2], *(values.shape for values in parameters))
    out = None if stays else allocate(stack + transform.result.shape, transform.spec.dtype)
    joined, parts = _JoinedVerdict(stack), []
    for key, one in groups(transform, parameters):
        frames = part_of(block, key)
        if one is None:
            one, frames = transform, frames * math.nan
        result, verdict = transform_block(one, frames, [part_of(angles, key)], _moved(origin, key), workers)
        joined.add(key, verdict)
        if out is None:
            parts.append(result)
        else:
            out[key] = result
    return _assembled(parts, places, stack) if out is None else out, joined.verdict()


def inspect_block(
    transform: BlockTransform, block: np.ndarray, parameters: Parameters, origin: Sequence[int], workers: int
) -> Verdict:
    """The verdict without the result."""
    joined = _JoinedVerdict(np.broadcast_shapes(block.shape[:-2], *(values.shape for values in parameters)))
    for key, one in groups(transform, parameters):
        if one is not None:
            joined.add(key, one.inspect(part_of(block, key), part_of(parameters[0], key), _moved(origin, key), workers))
    return joined.verdict()


def _moved(origin: Sequence[int], key: Key) -> list[int]:
    return [first + at.start for first, at in zip(origin, key, strict=True)]


def _assembled(parts: list, places: Parameters, stack: tuple[int, ...]) -> Any:
    """The results of the groups as one array on their device, which may not allow assignment."""
    xp = _devices.namespace(parts[0])
    counts = np.broadcast_shapes((1,) * len(stack), *(values.shape for values in places))
    for axis, count in reversed(list(enumerate(counts))):
        parts = [xp.concat(parts[first : first + count], axis=axis) for first in range(0, len(parts), count)]
    return parts[0]


class _JoinedVerdict:
    def __init__(self, stack: tuple[int, ...]) -> None:
        self._errors, self._lost = np.full(stack, np.nan), np.zeros(stack)
        self._report, self._has_lost = Report(), False

    def add(self, key: Key, verdict: Verdict) -> None:
        self._report |= verdict.report
        if verdict.errors is not None:
            self._errors[key] = verdict.errors
        if verdict.lost is not None:
            self._lost[key], self._has_lost = verdict.lost.reshape(self._lost[key].shape), True

    def verdict(self) -> Verdict:
        return Verdict(self._errors, self._report, self._lost.ravel() if self._has_lost else None)
