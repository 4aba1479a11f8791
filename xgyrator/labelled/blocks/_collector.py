"""Merges the reports of a call's blocks into one warning, wherever the blocks were computed."""

import os
import re
import sys
import threading
import uuid
import zlib
from dataclasses import dataclass, field
from typing import Any

from cachetools import LRUCache

from xgyrator.errors import AliasingWarning, _warn
from xgyrator.labelled.blocks._report import Report

_lock = threading.Lock()
#: A process id for each computation that dask's own schedulers are running. A forked child inherits the list.
_computations: list[int] = []
#: By call: the reports that wait for such a computation to end, and the kinds of warning that have been given.
_pending: dict[str, Report] = {}
_issued: Any = LRUCache(4096)
_SESSION = uuid.uuid4().hex


def _process() -> tuple[str, int]:
    return _SESSION, os.getpid()


@dataclass(frozen=True)
class WarningCollector:
    """One for each call, which all its variables and tasks share."""

    call: str = field(default_factory=lambda: os.urandom(12).hex())
    process: tuple[str, int] = field(default_factory=_process)
    _reports: list[Report] = field(default_factory=list, compare=False)

    def __enter__(self) -> "WarningCollector":
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        report = Report()
        while self._reports:
            report |= self._reports.pop()
        for warning in [] if failure else report.warnings():
            _warn(warning)

    def add(self, report: Report) -> None:
        """A report from the call itself. Its warnings are issued when the `with` block ends."""
        self._reports.append(report)

    def expect_tasks(self) -> None:
        from dask.callbacks import Callback

        Callback.active.add((_started, None, None, None, _finished))

    def add_from_task(self, report: Report) -> None:
        """On dask's threads, warn of the worst block when the computation ends. Elsewhere, warn of the first."""
        with _lock:
            if os.getpid() in _computations:
                _pending[self.call] = _pending.get(self.call, Report()) | report
                return
            warnings = [one for one in report.warnings(is_whole=False) if (self.call, _kind(one)) not in _issued]
            _issued.update({(self.call, _kind(one)): True for one in warnings})
        for warning in warnings:
            if self.process == _process() or not _in_worker():
                _warn(warning)
            elif _is_first(f"xgyrator-{self.call}-{_kind(warning)}"):
                sys.modules["distributed"].warn(str(warning), type(warning))


def _started(_graph: object) -> None:
    with _lock:
        _computations.append(os.getpid())


def _finished(_graph: object, _state: object, has_failed: bool) -> None:
    with _lock:
        _computations.pop()
        reports = list(_pending.values())
        _pending.clear()
    for warning in (warning for report in reports for warning in report.warnings(is_whole=not has_failed)):
        _warn(warning)


def _kind(warning: Warning) -> str:
    """Warnings that differ only in their figures count as one, and so do all of aliasing."""
    return (
        "aliasing"
        if isinstance(warning, AliasingWarning)
        else hex(zlib.crc32(re.sub("[0-9]", "", str(warning)).encode()))
    )


def _in_worker() -> bool:
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


def _is_first(name: str) -> bool:
    """Whether this is the first worker to ask for this name. A queue of length one on the scheduler decides."""
    try:
        sys.modules["distributed"].Queue(name, maxsize=1).put(0, timeout=0.2)
    except TimeoutError:
        return False
    except (OSError, ValueError):
        pass  # Two warnings are better than none.
    return True
