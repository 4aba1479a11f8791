"""A run: validate, take the target, do what is missing, and mark it complete."""

import math
import shutil
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgyrator._system import count_workers, format_bytes
from xgyrator.errors import GyratorError, _warn
from xgyrator.io._opening import Opening
from xgyrator.io._save import save_field
from xgyrator.io._source import open_field, open_source
from xgyrator.io.formats import _table
from xgyrator.io.stores import _store
from xgyrator.io.stores._failures import writing
from xgyrator.io.stores._place import PathLike, Place, require_new_file
from xgyrator.jobs import _identity, _lock, _pool, _tasks
from xgyrator.jobs._progress import Progress
from xgyrator.jobs._summary import summary
from xgyrator.labelled._check import SamplingReport, check_operation
from xgyrator.labelled._operation import Operation
from xgyrator.labelled.blocks._report import Report


@dataclass(frozen=True)
class JobRequest:
    source: PathLike
    target: PathLike
    #: Makes the operation from the source's labels.
    prepare: Callable[[xr.DataArray], Operation]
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
        self._target = Place.of(request.target)
        self._is_file = _table.is_single_file(self._target)
        self._source = open_source(request.source, request.opening)
        for part in {self._source.place, *(() if self._source.place.path.exists() else self._source.files)}:
            if part.overlaps(self._target):
                raise GyratorError(
                    f"The target {self._target} is, holds or lies within the source {part}, which would be "
                    "destroyed. Choose a target elsewhere."
                )
        self._operation = operation = request.prepare(self._source.labels)
        sizes = operation.sizes
        self._result = operation.label(np.broadcast_to(np.zeros((), operation.block.spec.dtype), tuple(sizes.values())))
        self._frames = math.prod(sizes[dim] for dim in operation.layout.stack)
        if not self._frames:
            raise GyratorError(f"{self._source.place} holds no frames: its sizes are {sizes}. Check the source.")
        self._report = Report()

    def run(self) -> None:
        try:
            if self._is_file:
                self._write_file()
            else:
                advice = " What is done is kept: the same command finishes the job."
                with writing(self._target, advice), _lock.exclusive(self._target, self._progress.say):
                    self._write_store(self._target)
        except GyratorError:
            self._tell(is_whole=False)
            raise
        if self._report.finding is not None:
            self._progress.say(f"{'worst':<9} {self._report.finding}")
        self._tell(is_whole=True)

    def _tell(self, is_whole: bool) -> None:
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
        # The pool closes first, so that its tasks have ended before the lock or the temporary store goes.
        with _pool.open_pool(self._request.scheduler, self._threads, self._source.values) as self._pool:
            self._complete(store)

    def _complete(self, store: Place) -> None:
        wanted = _identity.describe(self._source, self._operation, store)
        wanted |= {"stamp": self._source.stamp(), "command": self._request.command}
        stored = self._resumable(store, wanted)
        if stored is None:
            chunks = _store.chunk_shape(self._result, self._operation.layout.core)
            marker = wanted | {"id": uuid.uuid4().hex, "variable": _store.variable_name(self._result)}
            done = np.zeros([-(-size // chunk) for size, chunk in zip(self._result.shape, chunks, strict=True)], bool)
        else:
            marker = stored | wanted
            chunks = _store.open_values(store, marker["variable"], "r").chunks
            done = _store.chunks_done(store, marker["variable"])

        def perform(action: _tasks.Action, which: np.ndarray, label: str) -> None:
            self._perform(action, store, marker, chunks, which, label)

        if stored is not None and stored["stamp"] != wanted["stamp"] and done.any():
            self._progress.say("The source's files were touched. Checking the finished frames against them.")
            perform("compare", done, "checking")
        if stored is not None and stored["state"] == "complete" and done.all():
            self._progress.say(f"{self._target} is already complete. There is nothing to do.")
            return

        self._progress.say(
            summary(self._source, self._target, self._operation, self._frames, self._result.nbytes, self._try())
        )
        self._progress.say(f"{'using':<9} {self._pool}")
        self._require_disk(store, int((~done).sum()) * math.prod(chunks) * self._result.dtype.itemsize, stored is None)
        if stored is None:
            may_refuse = self._operation.block.nan_policy == "raise" and self._source.values.dtype.kind in "fc"
            if may_refuse and not _store.is_vacant(store):
                perform("scan", ~done, "looking for NaN before replacing")
            _store.create(store, self._result, chunks, marker)
        else:
            self._progress.say(f"Resuming: {done.sum()} of {done.size} chunks are already done.")
            _store.write_marker(store, marker | {"state": "unfinished"})
            if self._operation.block.watch is not None and done.any():
                perform("examine", done, "estimating the error of what is done")

        try:
            perform("write", ~done, "transforming")
        except GyratorError as error:
            if self._is_file:
                raise
            raise GyratorError(f"{error}\n{store} is unfinished. What is done is kept for the next run.") from error
        if not _store.chunks_done(store, marker["variable"]).all():
            raise GyratorError(f"Some chunks of {store} vanished during the run. Run the same command again.")
        _store.write_marker(store, marker | {"state": "complete"})

    def _resumable(self, store: Place, wanted: _store.Marker) -> _store.Marker | None:
        """The marker of this same job in the target, or None if the target is to be made anew."""
        if _store.is_vacant(store):
            return None
        stored = _store.read_marker(store) if _store.is_store(store) else None
        if stored is None or "request" not in stored:
            _store.require_replaceable(store, self._request.overwrite)
            return None
        changed = _identity.differences(stored, wanted)
        if changed and not self._request.overwrite:
            raise GyratorError(
                f"{store} already exists, from a job with another {' and '.join(changed)}. Repeat that job, "
                "choose another target, or pass overwrite=True to replace it."
            )
        # A command with overwrite=True also finishes its own interrupted run.
        restart = self._request.overwrite and (stored["state"] == "complete" or stored["stamp"] != wanted["stamp"])
        return None if changed or restart or stored["state"] == "creating" else stored

    def _try(self) -> SamplingReport | None:
        """Transform the first frame, so that whatever is wrong with the request shows before anything is written."""
        operation = self._operation
        key, angles = operation.layout.part(dict.fromkeys(operation.layout.stack, slice(0, 1)), operation.angles)
        frames = operation.layout.to_frames(self._source.values[key])
        replace(operation.block, watch=None)(frames, angles, [0] * angles.ndim, self._threads)
        if not self._progress.enabled or operation.block.inverse or operation.block.watch is None:
            return None
        try:
            return check_operation(operation, self._source.values, self._threads, count=1)
        except (GyratorError, MemoryError) as error:
            self._progress.say(f"The sampling check was skipped: {error}")
            return None

    def _require_disk(self, store: Place, nbytes: int, is_new: bool) -> None:
        if store.is_url:
            return
        nbytes *= 2 if self._is_file else 1
        free = shutil.disk_usage(store.path.parent).free
        if nbytes > free and nbytes > free + is_new * sum(size for _, size, _ in store.files()):
            raise GyratorError(
                f"The result needs {format_bytes(nbytes)} of disk space, and {format_bytes(free)} are free at "
                f'{store.parent}. Free some, choose another disk, or halve the size with dtype="complex64".'
            )

    def _perform(
        self, action: _tasks.Action, store: Place, marker: _store.Marker, chunks: Any, which: np.ndarray, label: str
    ) -> None:
        request, operation = self._request, self._operation
        if isinstance(self._pool, _pool.Cluster):
            threads = 1 if request.workers is None else self._threads
        else:
            threads = max(1, self._threads // max(1, int(which.sum())))
        worker = _tasks.Worker(
            _tasks.Reopening(uuid.uuid4().hex, self._source.place, request.opening),
            replace(operation.block, watch=None) if action in ("compare", "scan") else operation.block,
            threads,
            action,
            store,
            marker["variable"],
            marker["id"],
        )
        skipped = _store.count_samples(~which, self._result.shape, chunks) // math.prod(operation.block.result.shape)
        with self._progress.counting(label, self._frames, skipped) as count:

            def done(frames: int, report: Report) -> None:
                count(frames)
                self._report |= report

            tasks = _tasks.tasks(operation, self._source, chunks, which, self._pool.batch(int(which.sum())))
            _pool.run(self._pool, worker, tasks, done)
