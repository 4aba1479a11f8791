"""One task of a job: it reads some frames, transforms them, and writes whole chunks of the target."""

import functools
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io._opening import Opening
from xgyrator.io._source import Source, open_source
from xgyrator.io._values import Values
from xgyrator.io.stores import _store
from xgyrator.io.stores._place import Place
from xgyrator.labelled._operation import Operation
from xgyrator.labelled.blocks._blocks import BlockTransform, Layout
from xgyrator.labelled.blocks._report import Report

#: The most that a task reads at once unless one chunk of the target needs more.
_READ_BYTES = 96 * 2**20

Region = dict[Hashable, slice]
#: Write the chunks, compare them with what is stored, look for frames that would be refused, or estimate their error.
Action = Literal["write", "compare", "scan", "examine"]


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
    room = _READ_BYTES // (samples * source.values.dtype.itemsize)
    counts = []
    for dim, size in reversed(chunk.items()):
        useful = min(max(batch, math.ceil(stored.get(dim, 1) / size)), math.ceil(operation.sizes[dim] / size))
        counts.append(max(1, min(room, useful)))
        room, batch = room // counts[-1], batch // counts[-1]
    return counts[::-1]


@dataclass(frozen=True)
class Reopening:
    """What a cluster's worker needs to open the source itself. It does so once for each run."""

    run: str
    place: Place = field(compare=False)
    opening: Opening = field(compare=False)


@dataclass(frozen=True, eq=False)
class Worker:
    """What every task of a job needs. It holds no pixels."""

    source: Reopening
    transform: BlockTransform
    threads: int
    action: Action
    target: Place
    variable: str
    store_id: str

    @property
    def layout(self) -> Layout:
        return self.transform.layout

    def on_cluster(self, task: Task) -> Report:
        if self.action == "write":
            # The scheduler repeats the task of a worker that died, which may have finished some of its chunks.
            self._require_own_target()
            array = _array(self.target, self.variable, self.store_id)
            missing = [pair for pair in task.chunks if not _store.has_chunk(self.target, array, self._key(pair[0]))]
            if len(missing) < len(task.chunks):
                report = replace(self, action="examine").perform(_values(self.source), task)
                return report | self.perform(_values(self.source), replace(task, chunks=missing))
        return self.perform(_values(self.source), task)

    def _key(self, chunk: Region) -> tuple[slice, ...]:
        return tuple(chunk.get(dim, slice(None)) for dim in self.layout.dims)

    def perform(self, values: Values, task: Task) -> Report:
        data = values[task.key]
        if self.action == "scan" and np.isfinite(data).all():
            return Report()
        report = Report()
        for chunk, angles in task.chunks:
            origin = [chunk[dim].start for dim in self.layout.stack]
            within = tuple(
                slice(chunk[dim].start - task.region[dim].start, chunk[dim].stop - task.region[dim].start)
                if dim in chunk
                else slice(None)
                for dim in self.layout.field_dims
            )
            frames = self.layout.to_frames(data[within])
            if self.action == "examine":
                report |= self.transform.examine(frames, angles, origin, self.threads)
                continue
            out, found = self.transform(frames, angles, origin, self.threads)
            report |= found
            key = self._key(chunk)
            if self.action == "write":
                self._require_own_target()
                _array(self.target, self.variable, self.store_id)[key] = self.layout.from_frames(out)
            elif self.action == "compare":
                self._require_own_target()
                self._require_same(self.layout.from_frames(out), _array(self.target, self.variable, self.store_id)[key])
        return report

    def _require_own_target(self) -> None:
        """A task may outlive its run, and must not write into the store of a later job."""
        marker = _store.read_marker(self.target)
        if marker is None or marker.get("id") != self.store_id:
            raise GyratorError(
                f"A worker does not find this job's store at {self.target}. Either it was replaced during the "
                "run, or the workers do not share this file system. Use a path or URL that all of them reach."
            )

    def _require_same(self, fresh: np.ndarray, stored: np.ndarray) -> None:
        slack = 1e-5 if fresh.dtype == np.complex64 else 1e-11
        scale = np.abs(np.nan_to_num(fresh)).max()
        if not np.allclose(fresh, stored, rtol=0, atol=slack * scale, equal_nan=True):
            raise GyratorError(
                f"The source has changed since {self.target} was written from it, so this is another job. "
                "Choose another target, or pass overwrite=True to start again."
            )


@functools.lru_cache(maxsize=1)
def _values(source: Reopening) -> Values:
    return open_source(source.place.name, source.opening).values


@functools.lru_cache(maxsize=1)
def _array(target: Place, variable: str, store_id: str) -> Any:
    return _store.open_values(target, variable)
