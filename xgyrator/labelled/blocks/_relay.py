"""Takes the findings of a lazy call from its tasks to whoever has asked for the result.

On dask's own threads and processes a report joins those of its computation, which warns once when it ends. On a cluster
it goes as an event to the process that sent the task, which warns of the first to arrive.
"""

import os
import pickle
import sys
import threading
import traceback
import uuid
import weakref
from dataclasses import dataclass, replace
from typing import Any

from cachetools import LRUCache

from xgyrator.diagnosis._finding import Report
from xgyrator.diagnosis._wording import warn_of, warnings_of
from xgyrator.errors import _caller, _caught, _warn
from xgyrator.labelled.blocks import _computations, _filters

_lock = threading.Lock()
#: By call, the topics that have been told since its tasks were last sent off.
_told: Any = LRUCache(4096)
#: The clients that listen to this process's events.
_listening: weakref.WeakSet = weakref.WeakSet()
_SESSION = uuid.uuid4().hex


@dataclass(frozen=True)
class Relay:
    call: str
    #: The module that made the call, and the warning filters for it.
    module: str
    filters: tuple[_filters.Filter, ...]
    #: Set in the copies that travel with tasks: the topic of the sender's events, or the spool of its computation.
    is_sent: bool = False
    topic: str | None = None
    spool: str | None = None

    @classmethod
    def for_call(cls) -> "Relay":
        _computations.follow()
        module, _ = _caller()
        return cls(uuid.uuid4().hex, module, _filters.current(module))

    def __reduce__(self) -> tuple:
        """A relay is pickled when its tasks are sent off, which is the only moment at which the sender is known."""
        return _restored, (vars(self._for_sending()),)

    def _for_sending(self) -> "Relay":
        computation = _computations.current()
        if self.is_sent or not (computation or _is_called_by("distributed.client")):
            return self
        sent = replace(self, filters=self._filters_now(), is_sent=True)
        if computation:
            return replace(sent, spool=computation.spool())
        with _lock:
            _told.pop(self.call, None)
        return replace(sent, topic=_listen())

    def _filters_now(self) -> tuple[_filters.Filter, ...]:
        """Those of the computation come first. Those of the call decide what they leave open."""
        return self.filters if self.is_sent else _filters.current(self.module) + self.filters

    def deliver(self, report: Report) -> None:
        """Pass on the report of a task."""
        if not warnings_of(report):
            return
        worker = _worker()
        if self.spool is not None and os.path.isdir(self.spool):
            _computations.leave(self.spool, self, report)
        elif computation := _computations.current() or (None if worker else _computations.only()):
            computation.add(self, report)
        else:
            self.tell(report, is_whole=False)

    def tell(self, report: Report, is_whole: bool) -> None:
        """Raise what the filters make an error, and warn of the rest in the sender's process."""
        if _caught.get() is not None:
            warn_of(report, is_whole)  # Whoever catches the warnings decides on them later.
            return
        warnings = warnings_of(report, is_whole)
        for warning in warnings:
            if _filters.raises(self._filters_now(), warning):
                raise warning
        worker = _worker() if self.spool is None else None
        if worker is not None and self.topic is not None:
            worker.log_event(self.topic, pickle.dumps((self.call, report)))
            return
        for warning in warnings if is_whole else warnings_of(_untold(self.call, report), is_whole):
            if worker is None:
                _warn(warning)
            else:
                sys.modules["distributed"].warn(warning)


def _restored(state: dict[str, Any]) -> Relay:
    relay = Relay(**state)
    if not relay.is_sent:
        _computations.follow()
    return relay


def _is_called_by(module: str) -> bool:
    return any(frame.f_globals.get("__name__") == module for frame, _ in traceback.walk_stack(None))


def _untold(call: str, report: Report) -> Report:
    with _lock:
        told = _told.setdefault(call, set())
        fresh = Report(finding for finding in report if finding.topic not in told and warnings_of(Report([finding])))
        told.update(finding.topic for finding in fresh)
    return fresh


def _listen() -> str | None:
    """Have every client of this process listen to its events, and return their topic. None if it has no client.

    distributed.warn would reach all the clients of a scheduler, which may be other people's.
    """
    if "distributed" not in sys.modules:
        return None
    topic = f"xgyrator-{_SESSION}-{os.getpid()}"
    clients = [one for one in getattr(sys.modules["distributed"].Client, "_instances", ()) if one.status == "running"]
    for client in clients:
        if client not in _listening:
            _listening.add(client)
            client.subscribe_topic(topic, _received)
    return topic if clients else None


def _received(event: tuple[float, bytes]) -> None:
    call, report = pickle.loads(event[1])
    warn_of(_untold(call, report), is_whole=False)


def _worker() -> Any:
    """The cluster's worker that runs this task, if one does."""
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return None
