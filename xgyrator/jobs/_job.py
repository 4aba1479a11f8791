"""A run: validate, take the target, do what is missing, and mark it complete."""

import contextlib
import math
import tempfile
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgyrator._progress import Progress
from xgyrator._system import count_workers
from xgyrator.errors import GyratorError, _warn
from xgyrator.io._opening import Opening
from xgyrator.io._save import save_field
from xgyrator.io._source import Source, open_field, open_source
from xgyrator.io.formats import _table
from xgyrator.io.stores import _chunks, _marker, _store
from xgyrator.io.stores._disk import require_new_file
from xgyrator.io.stores._failures import reading, writing
from xgyrator.io.stores._marker import Marker
from xgyrator.io.stores._place import PathLike, Place
from xgyrator.io.stores._sameness import uncached, writes_appear_in
from xgyrator.io.stores._secrets import redacted
from xgyrator.jobs import _identity, _lock, _pool, _target, _tasks, _worker
from xgyrator.jobs._scratch import Scratch
from xgyrator.jobs._summary import summary
from xgyrator.labelled._operation import Operation
from xgyrator.labelled.blocks._report import Report
from xgyrator.transforms._check import SamplingReport, check_operation


@dataclass(frozen=True)
class JobRequest:
    source: PathLike
    target: PathLike
    #: Makes the operation for the source.
    prepare: Callable[[Source], Operation]
    #: How to run it again, for the message that an unfinished store gives.
    command: str
    progress: Progress
    opening: Opening
    overwrite: bool = False
    workers: int | None = None
    scheduler: Any = None


class Job:
    """Making one validates the request and touches nothing."""

    def __init__(self, request: JobRequest) -> None:
        self._request, self._progress = request, request.progress
        self._threads = count_workers(request.workers)
        self._target = Place.of(uncached(request.target) if isinstance(request.target, str) else request.target)
        self._is_file = _table.is_single_file(self._target)
        self._source = source = open_source(
            uncached(request.source) if isinstance(request.source, str) else request.source, request.opening
        )
        _target.require_apart(source, self._target)
        self._operation = operation = request.prepare(source)
        sizes = operation.sizes
        self._result = operation.label(np.broadcast_to(np.zeros((), operation.block.spec.dtype), tuple(sizes.values())))
        self._frames = math.prod(sizes[dim] for dim in operation.layout.stack)
        if not self._frames:
            raise GyratorError(f"{self._source.place} holds no frames: its sizes are {sizes}. Check the source.")
        self._report, self._run = Report(), uuid.uuid4().hex
        self._require_held: Callable[[], None] = lambda: None

    def run(self) -> None:
        try:
            if self._is_file:
                self._write_file()
            else:
                advice = " What is done is kept: the same command finishes the job."
                with (
                    writing(self._target, advice),
                    _lock.exclusive(self._target, self._progress.say) as self._require_held,
                ):
                    self._write_store(self._target)
        except GyratorError:
            self._issue_warnings(is_whole=False)
            raise
        if self._report.worst is not None:
            self._progress.say(f"{'worst':<9} {self._report.worst}")
        self._issue_warnings(is_whole=True)

    def _issue_warnings(self, is_whole: bool) -> None:
        for warning in self._report.warnings(is_whole):
            _warn(warning)

    def _write_file(self) -> None:
        """A single file cannot be written in parts, so the job goes through a temporary store beside it."""
        path = self._target.path
        require_new_file(path, self._request.overwrite)
        _table.require_writable(self._result, self._target)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(".partial", f".{path.name}.", path.parent) as folder:
                self._write_store(Place.of(folder))
                save_field(open_field(folder), path, overwrite=self._request.overwrite)

    def _write_store(self, store: Place) -> None:
        source = self._source
        self._scratch = Scratch.for_source(source, self._operation.layout.core, store)
        self._is_copied = False
        try:
            # The pool closes first, so that its tasks have ended before the lock or the temporary store goes.
            with _pool.open_pool(self._request.scheduler, self._threads, source.values) as self._pool:
                mark = _worker.fingerprint(source) if isinstance(self._pool, _pool.Cluster) else ""
                self._reference = _worker.SourceReference(self._run, source.spelled, source.opening, mark)
                self._complete(store)
        finally:
            if self._scratch is not None:
                with contextlib.suppress(Exception):
                    self._scratch.place.remove()

    def _complete(self, store: Place) -> None:
        with reading(self._source.place):
            stamp = self._source.stamp()
        wanted = _identity.describe(self._source, self._operation, store)
        wanted |= {"stamp": stamp, "command": redacted(self._request.command), "run": self._run}
        stored = _target.resumable(store, wanted, self._request.overwrite)
        chunks = _store.chunk_shape(self._result, self._operation.layout.core)
        if stored is None:
            marker = wanted | {"id": uuid.uuid4().hex, "variable": _store.variable_name(self._result)}
            done = np.zeros([-(-size // chunk) for size, chunk in zip(self._result.shape, chunks, strict=True)], bool)
        else:
            marker, chunks = stored | wanted, _target.stored_chunks(store, stored) or chunks
            has_labels = _store.labels_match(store, self._result)
            if not has_labels:
                self._progress.say("The store's coordinates or metadata are damaged. Writing them again.")
                marker = _store.write_labels(store, self._result, chunks, marker | {"stamp": stored["stamp"]}) | wanted
            done = self._verified(store, marker, chunks, is_touched=stamp is None or stamp != stored["stamp"])
            if stored["state"] == "complete" and has_labels and done.all():
                self._progress.say(f"{self._target} is already complete. There is nothing to do.")
                return

        self._print_summary(store, marker, chunks, done, is_new=stored is None)
        self._require_held()
        if stored is None:
            marker = self._replace(store, marker, chunks, done)
        else:
            self._progress.say(f"Resuming: {done.sum()} of {done.size} chunks are already done.")
            _marker.write_marker(store, marker | {"state": "unfinished"})

        writer = _chunks.Writer.of(store, marker, syncs=False)
        try:
            with writer.running():
                self._perform("write", store, marker, chunks, ~done, "transforming")
            self._finish(writer, marker)
        except GyratorError as error:
            if self._is_file:
                raise
            message = f"{error}\n{store} is unfinished. What is done is kept for the next run."
            raise GyratorError(message) from error.__cause__

    def _verified(self, store: Place, marker: Marker, chunks: Sequence[int], *, is_touched: bool) -> np.ndarray:
        """For each chunk, whether it can be kept. After a power cut, one of the full size may hold anything."""
        done = _chunks.chunks_done(store, marker["variable"])
        if is_touched and done.any():
            why = (
                "The source's files were touched" if marker["stamp"] else "The source does not tell whether it changed"
            )
            self._progress.say(f"{why}. Checking the finished frames against it.")
        if done.any():
            for index in self._perform(
                "compare" if is_touched else "verify", store, marker, chunks, done.copy(), "checking"
            ):
                done[index] = False
        return done

    def _print_summary(
        self, store: Place, marker: Marker, chunks: Sequence[int], done: np.ndarray, *, is_new: bool
    ) -> None:
        nbytes = int((~done).sum()) * math.prod(chunks) * self._result.dtype.itemsize
        nbytes += self._source.labels.nbytes * (self._scratch is not None)
        _target.require_disk(store, nbytes * (2 if self._is_file else 1), is_new)
        report = self._test_first_frame()
        self._progress.say(
            summary(self._source, self._target, self._operation, self._frames, self._result.nbytes, report)
        )
        self._progress.say(f"{'using':<9} {self._pool}")

    def _replace(self, store: Place, marker: Marker, chunks: Sequence[int], done: np.ndarray) -> Marker:
        """Make the store anew, but only after every check that could still refuse the job."""
        if not _store.is_vacant(store):
            if self._operation.block.nan_policy == "raise" and self._source.values.dtype.kind in "fc":
                self._perform("scan", store, marker, chunks, ~done, "looking for NaN before replacing")
            if (store.is_url or self._source.place.is_url) and writes_appear_in(store, self._source.place):
                raise _target.overlapping(self._source.place, self._target)
        return _store.create(store, self._result, chunks, marker)

    def _finish(self, writer: _chunks.Writer, marker: Marker) -> None:
        store = writer.place
        if not _chunks.chunks_done(store, marker["variable"]).all():
            raise GyratorError(f"Some chunks of {store} vanished during the run. Run the same command again.")
        if self._source.stamp() != marker["stamp"]:
            raise GyratorError("The source's files changed during the run. Run the same command again to check them.")
        if not self._is_file:
            store.sync()
        self._require_held()
        writer.require_own()
        _marker.write_marker(store, marker | {"state": "complete"})

    def _test_first_frame(self) -> SamplingReport | None:
        """Transform the first frame, so that whatever is wrong with the request shows before anything is written."""
        operation = self._operation
        key, angles = operation.layout.part(dict.fromkeys(operation.layout.stack, slice(0, 1)), operation.angles)
        frames = operation.layout.to_frames(self._source.values[key])
        replace(operation.block, monitor=None)(frames, angles, [0] * angles.ndim, self._threads)
        if (
            not self._progress.enabled
            or operation.block.inverse
            or operation.block.monitor is None
            or self._scratch
            or operation.identity
        ):
            return None
        try:
            return check_operation(operation, self._source.values, self._threads, count=1)
        except (GyratorError, MemoryError) as error:
            self._progress.say(f"The sampling check was skipped: {error}")
            return None

    def _perform(
        self, action: _worker.Action, store: Place, marker: Marker, chunks: Sequence[int], which: np.ndarray, label: str
    ) -> list[tuple[int, ...]]:
        """Do something to the chunks that `which` marks, and return those that are damaged."""
        operation, is_cluster = self._operation, isinstance(self._pool, _pool.Cluster)
        if is_cluster:
            threads = 1 if self._request.workers is None else self._threads
        else:
            threads = max(1, self._threads // max(1, int(which.sum())))
        block = replace(operation.block, monitor=None) if action == "scan" else operation.block
        writer = _chunks.Writer.of(store, marker, syncs=is_cluster)
        worker = _worker.Worker(self._reference, self._scratch, block, threads, action, writer, tuple(chunks))
        source = self._source
        if self._scratch is not None:
            source = replace(source, chunks=self._scratch.chunks)
            if not self._is_copied:
                self._progress.say(
                    "Each chunk of the source spans many frames. Making a temporary copy in frame order."
                )
                self._scratch.create()
                self._run_tasks(replace(worker, action="copy"), self._scratch.tasks(), lambda _: None)
                self._is_copied = True
        skipped = _chunks.count_samples(~which, self._result.shape, chunks) // math.prod(block.result.shape)
        with self._progress.counting(label, self._frames, skipped) as count:
            tasks = _tasks.tasks(operation, source, chunks, which, self._pool.batch(int(which.sum())))
            return self._run_tasks(worker, tasks, count)

    def _run_tasks(
        self, worker: _worker.Worker, tasks: Iterable[_tasks.Task], count: Callable[[int], object]
    ) -> list[tuple[int, ...]]:
        damaged: list[tuple[int, ...]] = []

        def done(frames: int, outcome: _worker.Outcome) -> None:
            count(frames)
            self._report |= outcome.report
            damaged.extend(outcome.damaged)

        try:
            _pool.run(self._pool, worker, tasks, done, self._require_held)
        except BaseException:
            self._pool.cancel()
            raise
        return damaged
