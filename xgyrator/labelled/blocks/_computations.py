"""Follows the computations of dask's local schedulers, so that each ends with its own warnings.

dask calls its callbacks on the thread that has asked for the result, and runs its tasks in a copy of that context.
"""

import contextlib
import contextvars
import os
import pickle
import shutil
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

from xgyrator.diagnosis._finding import Report
from xgyrator.errors import GyratorWarning


class Recipient(Protocol):
    """What speaks for one call."""

    @property
    def call(self) -> str: ...

    def tell(self, report: Report, is_whole: bool) -> None: ...


class Computation:
    def __init__(self, state: dict) -> None:
        self.state = state
        #: The computation of which this one is a task.
        self.outer = _current.get()
        self._process = os.getpid()
        self._lock = threading.Lock()
        self._reports: dict[str, tuple[Recipient, Report]] = {}
        self._spool: str | None = None

    def add(self, recipient: Recipient, report: Report) -> None:
        with self._lock:
            _, earlier = self._reports.get(recipient.call, (recipient, Report()))
            self._reports[recipient.call] = recipient, earlier | report

    def spool(self) -> str:
        """A folder in which the tasks of other processes leave their reports."""
        with self._lock:
            self._spool = self._spool or tempfile.mkdtemp(prefix="xgyrator-")
            return self._spool

    def tell(self, is_whole: bool) -> None:
        for recipient, report in self._spooled():
            self.add(recipient, report)
        reports, self._reports = self._reports, {}
        for recipient, report in reports.values():
            if self.outer is not None and self.outer.is_running:
                self.outer.add(recipient, report)
            else:
                recipient.tell(report, is_whole)

    @property
    def is_running(self) -> bool:
        """A forked process inherits the computations of its parent, and runs none of them."""
        return self in _running and self._process == os.getpid()

    def _spooled(self) -> Iterator[tuple[Recipient, Report]]:
        folder, self._spool = self._spool, None
        if folder is not None:
            contents = [file.read_bytes() for file in Path(folder).glob("*.report")]
            shutil.rmtree(folder, ignore_errors=True)
            yield from map(pickle.loads, contents)


_current: contextvars.ContextVar[Computation | None] = contextvars.ContextVar("computation", default=None)
_running: list[Computation] = []


def leave(spool: str, recipient: Recipient, report: Report) -> None:
    """Hand a report from another process to the computation that has this spool."""
    handle, name = tempfile.mkstemp(dir=spool)
    with os.fdopen(handle, "wb") as file:
        pickle.dump((recipient, report), file)
    os.replace(name, f"{name}.report")


def current() -> Computation | None:
    """The computation that this thread runs, or works for."""
    computation = _current.get()
    return computation if computation is not None and computation.is_running else None


def only() -> Computation | None:
    """For a pool of threads that passes no context on: the computation of this process, if it has only one."""
    running = [computation for computation in _running if computation.is_running]
    return running[0] if len(running) == 1 else None


def follow() -> None:
    from dask.callbacks import Callback

    Callback.active.add((None, _started, None, _task_done, _finished))


def _started(_graph: object, state: dict) -> None:
    # dask empties the set of callbacks while it runs, so a computation on another thread would have none.
    follow()
    computation = Computation(state)
    _running.append(computation)
    _current.set(computation)


def _task_done(_key: object, _result: object, _graph: object, state: dict, _worker: Any) -> None:
    """A warning may be an error. Raised from `_finished`, that would keep other callbacks from finishing."""
    if not (state["waiting"] or state["ready"] or state["running"]) and (computation := current()):
        computation.tell(is_whole=True)


def _finished(_graph: object, state: dict, _has_failed: bool) -> None:
    computation = _current.get()
    if computation is None or computation.state is not state:
        return
    _current.set(computation.outer)
    _running.remove(computation)
    # Only a computation that has failed has anything left, and its own error matters more.
    with contextlib.suppress(GyratorWarning):
        computation.tell(is_whole=False)
