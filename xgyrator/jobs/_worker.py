"""Performs one task of a job, on a local thread or on a cluster's worker."""

import functools
import zlib
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from xgyrator.errors import GyratorError
from xgyrator.io._opening import Opening
from xgyrator.io._source import Source, open_source
from xgyrator.io._values import Values
from xgyrator.io.stores import _chunks
from xgyrator.io.stores._failures import writing
from xgyrator.jobs._scratch import Scratch
from xgyrator.jobs._tasks import Region, Task
from xgyrator.labelled.blocks._blocks import BlockTransform, Layout
from xgyrator.labelled.blocks._report import Report

#: write: transform and store the chunks. verify: read their checksums, and estimate their error.
#: compare: that, and transform them again to see whether the source has changed.
#: scan: only look for frames that would be refused. copy: fill the scratch.
Action = Literal["write", "verify", "compare", "scan", "copy"]


@dataclass(frozen=True)
class Outcome:
    report: Report = field(default_factory=Report)
    #: The indices of the chunks that must be written again.
    damaged: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True)
class SourceReference:
    """What a cluster's worker needs to open the source itself. It does so once for each run."""

    run: str
    path: str = field(compare=False, repr=False)
    opening: Opening = field(compare=False)
    fingerprint: str = field(compare=False)


def fingerprint(source: Source) -> str:
    """Distinguishes this source from another of the same name. Listing a URL would cost every worker too much."""
    values = source.values
    if source.place.is_url:
        mark: Any = zlib.crc32(values[tuple(slice(0, size) for size in source.chunks or [1] * values.ndim)].tobytes())
    else:
        mark = source.stamp()
    return f"{values.shape} {values.dtype} {mark}"


@dataclass(frozen=True, eq=False)
class Worker:
    """What every task of a job needs. It holds no pixels."""

    source: SourceReference
    scratch: Scratch | None
    transform: BlockTransform
    threads: int
    action: Action
    writer: _chunks.Writer
    chunk_shape: tuple[int, ...]

    @property
    def layout(self) -> Layout:
        return self.transform.layout

    @property
    def target(self) -> object:
        return self.writer.place

    def on_cluster(self, task: Task) -> Outcome:
        # What a worker raises goes into its log, so it must be worded here, without the secrets of a URL.
        with writing(self.target):
            values, earlier = _values(self.source), Report()
            if self.action == "write":
                # The scheduler repeats the task of a worker that died, which may have finished some of its chunks.
                self.writer.require_own()
                missing = [pair for pair in task.chunks if not self._is_intact(pair[0])]
                if len(missing) < len(task.chunks):
                    earlier = replace(self, action="verify").perform(values, task).report
                    task = replace(task, chunks=missing)
            outcome = self.perform(values, task)
        return replace(outcome, report=outcome.report | earlier)

    def _index(self, chunk: Region) -> tuple[int, ...]:
        starts = (chunk[dim].start if dim in chunk else 0 for dim in self.layout.dims)
        return tuple(start // size for start, size in zip(starts, self.chunk_shape, strict=True))

    def _is_intact(self, chunk: Region) -> bool:
        return _chunks.is_intact(self.writer.place, _stored(self.writer), self._index(chunk))

    def perform(self, values: Values, task: Task) -> Outcome:
        if self.scratch is not None and self.action == "copy":
            self.scratch.open()[task.key] = values[task.key]
            return Outcome()
        chunks, damaged = task.chunks, []
        if self.action in ("verify", "compare"):
            intact = [self._is_intact(chunk) for chunk, _ in chunks]
            damaged = [self._index(pair[0]) for pair, is_intact in zip(chunks, intact, strict=True) if not is_intact]
            chunks = [pair for pair, is_intact in zip(chunks, intact, strict=True) if is_intact]
        if not chunks or (self.action == "verify" and self.transform.monitor is None):
            return Outcome(damaged=tuple(damaged))
        data = (values if self.scratch is None else self.scratch.open())[task.key]
        report = Report()
        for chunk, angles in [] if self.action == "scan" and np.isfinite(data).all() else chunks:
            within = tuple(
                slice(chunk[dim].start - task.region[dim].start, chunk[dim].stop - task.region[dim].start)
                if dim in chunk
                else slice(None)
                for dim in self.layout.field_dims
            )
            report |= self._on_chunk(self.layout.to_frames(data[within]), angles, chunk)
        return Outcome(report, tuple(damaged))

    def _on_chunk(self, frames: np.ndarray, angles: np.ndarray, chunk: Region) -> Report:
        origin = [chunk[dim].start for dim in self.layout.stack]
        if self.action == "verify":
            return self.transform.estimate_error(frames, angles, origin, self.threads)
        out, report = self.transform(frames, angles, origin, self.threads)
        key = tuple(chunk.get(dim, slice(None)) for dim in self.layout.dims)
        if self.action == "write":
            self.writer[key] = self.layout.from_frames(out)
        elif self.action == "compare":
            self._require_same(self.layout.from_frames(out), _stored(self.writer)[key])
        return report

    def _require_same(self, fresh: np.ndarray, stored: np.ndarray) -> None:
        slack = 1e-5 if fresh.dtype == np.complex64 else 1e-11
        scale = np.abs(np.nan_to_num(fresh)).max()
        if not np.allclose(fresh, stored, rtol=0, atol=slack * scale, equal_nan=True):
            raise GyratorError(
                f"The source has changed since {self.target} was written from it, so this is another job. "
                "Choose another target, or pass overwrite=True to start again."
            )


@functools.lru_cache(maxsize=1)
def _values(reference: SourceReference) -> Values:
    advice = "Use a path or URL that is the same to all of them, and leave the source alone while the job runs."
    try:
        source = open_source(reference.path, reference.opening)
    except GyratorError as error:
        raise GyratorError(f"A worker cannot open the source that the client did. {error} {advice}") from None
    if fingerprint(source) != reference.fingerprint:
        raise GyratorError(f"A worker finds other data at {source.place} than the client did. {advice}")
    return source.values


@functools.lru_cache(maxsize=1)
def _stored(writer: _chunks.Writer) -> Any:
    return _chunks.open_values(writer.place, writer.variable)
