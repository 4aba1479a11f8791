"""A run: validate, take the target, do what is missing, and mark it complete."""

import contextlib
import tempfile
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xgyrator._progress import Progress
from xgyrator._system import count_workers, format_bytes, memory_room
from xgyrator._wording import keyword
from xgyrator.diagnosis._finding import Report
from xgyrator.diagnosis._wording import notes, summary, warn_of
from xgyrator.errors import GyratorError, GyratorWarning, ToleranceError
from xgyrator.io._datasets import open_sources
from xgyrator.io._opening import Opening
from xgyrator.io._source import Source
from xgyrator.io.formats import _table
from xgyrator.io.formats.conventions import _ome
from xgyrator.io.stores import _finished, _ledger, _marker, _store
from xgyrator.io.stores._chunks import ChunkedArray
from xgyrator.io.stores._failures import reading, writing
from xgyrator.io.stores._ledger import Ledger
from xgyrator.io.stores._marker import Marker
from xgyrator.io.stores._place import PathLike, Place
from xgyrator.io.stores._sameness import uncached, writes_appear_in
from xgyrator.io.stores._secrets import redacted
from xgyrator.io.stores._writer import Writer
from xgyrator.jobs import _identity, _lock, _pool, _target
from xgyrator.jobs._band_runner import BandRunner, scratch_of
from xgyrator.jobs._mapping import Mapped, copy
from xgyrator.jobs._memory import parse_bytes
from xgyrator.jobs._result import Result
from xgyrator.jobs._runner import Context, Runner
from xgyrator.jobs._streams import Stream
from xgyrator.jobs._transforming import Transforming
from xgyrator.jobs._worker import Changed
from xgyrator.labelled._containers import names_in, not_copied, require_same_grid, with_copied
from xgyrator.labelled._request import Handling

#: In seconds: how often the ledger is saved at most, and how often a job says that it has no workers.
_SAVING, _WAITING = 1.0, 10.0


@dataclass(frozen=True)
class JobRequest:
    source: PathLike
    target: PathLike
    #: Makes the stream for a field of the source, given whether that is one of several.
    prepare: Callable[[Source, bool], Stream]
    #: How to run it again, for the message that an unfinished store gives.
    command: str
    progress: Progress
    opening: Opening
    dims: Any = None
    #: Whether the target may be a PNG or a TIFF.
    gives_pictures: bool = False
    is_inverse: bool = False
    overwrite: bool = False
    workers: int | None = None
    scheduler: Any = None
    memory: Any = None
    #: The fields to work on, if the others are to be copied.
    variables: Any = None
    #: As for `open_field`. The result gets them along the stack.
    chunks: Any = None


def _to_copy(sources: list[Source], request: JobRequest) -> list[Source]:
    """The fields that `variables` leaves out, or else those that an inverse finds to have been copied."""
    if len(sources) == 1:
        return []
    fields = xr.Dataset({one.labels.name: one.labels.variable for one in sources})
    if request.variables is not None:
        chosen: Any = names_in(fields, request.variables)
    else:
        picker = not_copied(fields) if request.is_inverse else None
        chosen = picker(fields) if picker else None
    return [one for one in sources if chosen is not None and one.labels.name not in chosen]


class Job:
    """Making one validates the request and touches nothing."""

    def __init__(self, request: JobRequest) -> None:
        self._request, self._progress = request, request.progress
        self._threads, self._memory = count_workers(request.workers), parse_bytes(request.memory)
        source, target = (uncached(one) if isinstance(one, str) else one for one in (request.source, request.target))
        self._target = _table.target_of(target, request.opening.storage_options)
        self._is_picture = request.gives_pictures and _table.is_picture_file(self._target)
        self._is_file = (request.gives_pictures and _table.is_real_file(self._target)) or _table.is_single_file(
            self._target
        )
        sources, carried = open_sources(source, request.opening, request.dims, request.variables)
        self._source = sources[0]
        _target.require_apart(self._source, self._target)
        with reading(self._source.place):
            self._stamp, self._inodes = self._source.stamp(), self._source.inodes()
        copies = _to_copy(sources, request)
        self._streams = [request.prepare(one, len(sources) > 1) for one in sources if one not in copies]
        results = [stream.names[0] for stream in self._streams]
        for one in copies:
            require_same_grid(one.labels, self._streams[0].result[results[0]], self._streams[0].core)
            self._streams.append(Mapped(one, copy, request.dims, Handling(), True))
        for stream in self._streams:
            if not stream.frames:
                sizes = dict(stream.result.sizes)
                raise GyratorError(f"{self._source.place} holds no frames: its sizes are {sizes}. Check the source.")
        self._result = Result.of(self._streams, carried)
        copied = [] if request.is_inverse else [one.labels.name for one in copies]
        dataset = _ome.with_metadata(with_copied(self._result.dataset, results, copied), str(self._target))
        self._result = replace(self._result, dataset=dataset)
        self._require_held: Callable[[], None] = lambda: None
        self._context: Context | None = None
        #: While chunks are written: the marker, and when to save the ledger and to mention missing workers next.
        self._active: Marker | None = None
        self._next_save = self._next_mention = 0.0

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
        except GyratorError as error:
            self._progress.log(f"The job for {self._target} has stopped. {error}")
            # The frame that has stopped a strict job is the one to know of.
            if not isinstance(error, ToleranceError):
                warn_of(self.report, is_whole=False)
            raise
        if self.report.worst is not None:
            self._progress.say(f"{'worst':<9} {summary(self.report.worst)}")
        self._progress.log(f"{self._target} is complete.")
        warn_of(self.report)

    def opened(self) -> xr.DataArray | xr.Dataset:
        return self._result.opened(self._target)

    @property
    def report(self) -> Report:
        return Report() if self._context is None else self._context.report

    def _write_file(self) -> None:
        """A single file cannot be written in parts, so the job goes through a temporary store beside it."""
        path = self._target.path
        self._result.require_file(self._target, self._request.overwrite)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(".partial", f".{path.name}.", path.parent) as folder:
                self._write_store(Place.of(folder))
                self._result.write_file(Place.of(folder), self._target)

    def _write_store(self, store: Place) -> None:
        stored = _target.resumable(store, self._streams, self._stamp, self._request.overwrite)
        self._store, self._runners = store, list[Runner | BandRunner]()
        try:
            # The pool closes first, so that its tasks have ended before the lock or the temporary store goes.
            with _pool.open_pool(self._request.scheduler, self._threads) as pool:
                limit, threads = self._memory, self._threads
                if isinstance(pool, _pool.Cluster):
                    limit = min(filter(None, (limit, pool.memory())), default=None)
                room, workers = memory_room(limit), self._request.workers
                self._context = Context(
                    store, pool, self._progress, workers, self._memory, threads, room, self._tick, self._save
                )
                try:
                    self._complete(self._context, stored)
                except Changed:
                    if not self._request.overwrite:
                        raise
                    self._context.report = Report()
                    self._complete(self._context, None)
        finally:
            for runner in self._runners:
                runner.remove_scratch()

    def _complete(self, context: Context, stored: Marker | None) -> None:
        store, self._is_new = self._store, stored is None
        arrays = [None if stored is None else _finished.stored_array(store, one.names[0]) for one in self._streams]
        self._runners = runners = list(map(self._runner, self._streams, [context] * len(arrays), arrays))
        labels = _store.Labels(
            {"": self._result.dataset}, {k: v for runner in runners for k, v in runner.chunks.items()}
        )
        marker = _identity.describe(self._streams, store) | {"stamp": self._stamp, "run": uuid.uuid4().hex}
        marker |= {"command": redacted(self._request.command), "stack": list(map(str, self._streams[-1].stack))}
        functions = [stream.fingerprint for stream in self._streams]
        marker["functions"] = functions if stored is None else stored.get("functions")
        marker["id"] = uuid.uuid4().hex if stored is None else stored["id"]
        self._ledger, writer = (
            (stored and Ledger.read(store, stored)) or Ledger(),
            Writer.of(store, marker, syncs=False),
        )
        for runner in runners:
            runner.attach(labels.arrays(store), self._ledger, writer)
        is_finished = stored is not None and self._is_finished(stored, marker, labels)
        if not any(runner.done.any() for runner in runners):
            marker["functions"] = functions
        if marker["functions"] not in (None, functions):
            text = (
                f"{self._target} was begun by another function, or by this one with other captured values. The blocks "
                f"that were compared agree, so all finished ones are kept. To compute them again, pass "
                f"{keyword(overwrite=True)}."
            )
            context.report |= notes([GyratorWarning(text)])
        if is_finished:
            self._progress.say(f"{self._target} is already complete. There is nothing to do.")
            return

        needed = sum(runner.bytes_left for runner in runners) * (2 if self._is_file else 1)
        _target.require_disk(store, needed, stored is None, self._result.is_double)
        self._print_summary(context)
        self._require_held()
        if stored is None:
            self._clear(marker)
        else:
            done, total = (sum(int(how(runner.done)) for runner in runners) for how in (sum, len))
            self._progress.say(f"Resuming: {done} of {total} chunks are already done.")
            _marker.write_marker(store, stored | {"state": "unfinished"})
        marker = labels.write(store, marker, self._ledger)
        try:
            self._write(writer, marker)
            self._finish(writer, marker, labels)
        except GyratorError as error:
            if self._is_file:
                raise
            note = f"\n{store} is unfinished. What is done is kept for the next run."
            raise error._between("", note) from error.__cause__

    def _runner(self, stream: Stream, context: Context, stored: ChunkedArray | None) -> Runner | BandRunner:
        """A store that was begun in tiles goes on in tiles, whatever the memory is now."""
        if not isinstance(stream, Transforming):
            return Runner(stream, context, stored, self._request.chunks)
        if stored is None:
            is_banded = stream.memory(1) + stream.source_frame_bytes > context.room
        else:
            sizes = zip(stored.dims, stored.chunks, stored.shape, strict=True)
            is_banded = any(dim in stream.core and chunk != size for dim, chunk, size in sizes)
        if is_banded and self._is_file:
            raise GyratorError(
                f"One frame does not fit in the memory, so it cannot be written to {self._target} at once. End the "
                f"name in .zarr, or raise the limit with {keyword('memory')}."
            )
        return (
            BandRunner(stream, context, stored) if is_banded else Runner(stream, context, stored, self._request.chunks)
        )

    def _is_finished(self, stored: Marker, marker: Marker, labels: _store.Labels) -> bool:
        """Check what an earlier run has left. After a power cut, a chunk of the full size may hold anything."""
        # Without a ledger, only a disk or a finished job rules out chunks that a killed job has sent late.
        trusts = stored["format"] < 3 and (not self._store.is_url or stored["state"] == "complete")
        is_touched = self._stamp is None or self._stamp != stored["stamp"]
        for runner, request in zip(
            self._runners, [stored["request"], *stored["request"].get("others", ())], strict=True
        ):
            sizes = dict(runner.stream.result.sizes) | dict(request["shape"])
            runner.check([sizes[dim] for dim in runner.stream.stack], trusts, is_touched)
            if len(self._runners) > 1:
                runner.remove_scratch()
        if stored["request"]["shape"] != marker["request"]["shape"]:
            self._progress.say("The source has grown. Adding its new frames.")
        elif not labels.are_in(self._store) or _finished.changed_labels(self._store, self._ledger):
            self._progress.say("The store's coordinates or metadata are damaged or out of date. Writing them again.")
        else:
            return stored["state"] == "complete" and all(runner.done.all() for runner in self._runners)
        return False

    def _print_summary(self, context: Context) -> None:
        source, fields = self._source, [stream.source.labels for stream in self._streams]
        names = f" [{', '.join(str(one.name) for one in fields)}]" * (fields[0].name is not None)
        types = dict.fromkeys(
            stream.result[name].dtype.name
            for stream in self._streams
            for name in stream.names
            if name in stream.result.data_vars
        )
        size = f"{format_bytes(sum(one.nbytes for one in self._streams))} of {', '.join(types)}"
        threads, is_local = min(runner.threads for runner in self._runners), isinstance(context.pool, _pool.Threads)
        rows = {
            "source": f"{source.place}{names}, {source.labels.dtype}",
            "frames": str(sum(stream.frames for stream in self._streams)),
            **self._runners[0].summary,
            "output": f"{self._target}, {'the real part as a picture' if self._is_picture else size}",
            "using": f"{self._threads} local thread{'s' * (self._threads > 1)}" if is_local else str(context.pool),
        }
        if is_local and threads < self._threads:
            rows["using"] += f", on {threads} block{'s' * (threads > 1)} at a time to fit the memory"
        self._progress.say("\n".join(f"{row:<9} {text}".replace("\n", "\n" + " " * 10) for row, text in rows.items()))

    def _clear(self, marker: Marker) -> None:
        """Empty the store, but only after every check that could still refuse the job."""
        if not _store.is_vacant(store := self._store):
            for runner in self._runners:
                if runner.stream.needs_scan:
                    runner.perform("scan", ~runner.done, "checking the source before replacing")
                if len(self._runners) > 1:
                    runner.remove_scratch()
            if (store.is_url or self._source.place.is_url) and writes_appear_in(store, self._source.place):
                raise _target.overlapping(self._source.place, self._target)
        _store.clear(store, marker)
        with contextlib.suppress(OSError):
            scratch_of(store).remove()

    def _write(self, writer: Writer, marker: Marker) -> None:
        self._active, self._next_save = marker, time.monotonic() + _SAVING
        try:
            with writer.running():
                for runner in self._runners:
                    name = f" {runner.stream.source.labels.name}" * (len(self._runners) > 1)
                    runner.perform("write", ~runner.done, runner.stream.verb + name)
                    runner.remove_scratch()
        except BaseException:
            with contextlib.suppress(Exception):
                writer.require_own()
                self._ledger.write(self._store, marker)
            raise
        finally:
            self._active = None

    def _save(self) -> None:
        self._require_held()
        if self._active is not None:
            self._ledger.write(self._store, self._active)

    def _tick(self) -> None:
        self._require_held()
        now = time.monotonic()
        if self._active is not None and now > self._next_save:
            self._ledger.write(self._store, self._active)
            self._next_save = now + max(_SAVING, 20 * (time.monotonic() - now))
        if self._context is not None and not self._context.pool.threads and now > self._next_mention:
            self._progress.say("Waiting for workers: the cluster has none at the moment.")
            self._next_mention = now + _WAITING

    def _finish(self, writer: Writer, marker: Marker, labels: _store.Labels) -> None:
        store = self._store
        self._require_held()
        writer.require_own()
        # A killed job's metadata may have arrived late too.
        if store.is_url and _finished.changed_labels(store, self._ledger):
            labels.write(store, marker, self._ledger)
        self._ledger.write(store, marker)
        if not all(runner.present.all() for runner in self._runners):
            raise GyratorError(f"Some chunks of {store} vanished during the run. Run the same command again.")
        if self._source.stamp() != self._stamp or self._source.inodes() != self._inodes:
            raise GyratorError("The source's files changed during the run. Run the same command again to check them.")
        with contextlib.suppress(PermissionError):
            _ledger.remove_earlier(store, marker)
        if not self._is_file:
            # A cluster's workers have flushed their chunks, but a run before this one may not have.
            is_flushed = self._is_new and self._context is not None and isinstance(self._context.pool, _pool.Cluster)
            store.sync(without="c" if is_flushed else None)
        self._require_held()
        writer.require_own()
        _marker.write_marker(store, marker | {"state": "complete"}, labels.root)
