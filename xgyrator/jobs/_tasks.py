"""Cuts a job into tasks, each of which reads some frames once and covers whole chunks of the target."""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xgyrator.io._source import Source
from xgyrator.labelled._operation import Operation

#: The most that a task reads at once unless one chunk of the target needs more.
READ_BYTES = 96 * 2**20

Region = dict[Hashable, slice]


@dataclass(frozen=True, eq=False)
class Task:
    #: The index into the source, and the part of the result's stack that it covers.
    key: tuple[slice, ...]
    region: Region
    #: The chunks within it, each with its angles.
    chunks: list[tuple[Region, np.ndarray]]

    @property
    def frames(self) -> int:
        return sum(math.prod(part.stop - part.start for part in chunk.values()) for chunk, _ in self.chunks)


def tasks(
    operation: Operation, source: Source, chunk_shape: Sequence[int], wanted: np.ndarray, batch: int
) -> Iterator[Task]:
    """The tasks for the `wanted` chunks of the target, made only as they are asked for.

    A task takes `batch` chunks, or more if one chunk of the source covers more, as far as memory allows.
    """
    layout, sizes = operation.layout, operation.sizes
    chunk = {dim: size for dim, size in zip(layout.dims, chunk_shape, strict=True) if dim in layout.stack}
    wanted = wanted.reshape([n for dim, n in zip(layout.dims, wanted.shape, strict=True) if dim in chunk])
    group = _chunks_per_task(operation, source, chunk, batch)

    def region(first: Sequence[int], counts: Sequence[int]) -> Region:
        return {
            dim: slice(i * size, min((i + count) * size, sizes[dim]))
            for (dim, size), i, count in zip(chunk.items(), first, counts, strict=True)
        }

    for first in itertools.product(*map(range, itertools.repeat(0), wanted.shape, group)):
        within = wanted[tuple(map(slice, first, np.add(first, group).tolist()))]
        parts = [region(np.add(first, offset).tolist(), [1] * len(group)) for offset in np.argwhere(within)]
        if parts:
            whole = region(first, group)
            chunks = [(part, layout.part(part, operation.angles)[1]) for part in parts]
            yield Task(layout.part(whole, operation.angles)[0], whole, chunks)


def _chunks_per_task(operation: Operation, source: Source, chunk: dict[Hashable, int], batch: int) -> list[int]:
    stored = dict(zip(operation.layout.field_dims, source.chunks or (), strict=False))
    samples = math.prod(chunk.get(dim, size) for dim, size in operation.field.sizes.items())
    room = READ_BYTES // (samples * source.values.dtype.itemsize)
    counts = []
    for dim, size in reversed(chunk.items()):
        useful = min(max(batch, math.ceil(stored.get(dim, 1) / size)), math.ceil(operation.sizes[dim] / size))
        counts.append(max(1, min(room, useful)))
        room, batch = room // counts[-1], batch // counts[-1]
    return counts[::-1]
