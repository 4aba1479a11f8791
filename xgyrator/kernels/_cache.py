"""The process's one cache of kernels, bases and measured coordinates, bounded in bytes."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cachetools import LRUCache

LIMIT = 384 * 2**20
#: Added to the size of every entry, so that the number of tiny entries is bounded too.
_OVERHEAD = 2**16

_T = TypeVar("_T")
_entries: Any = LRUCache(LIMIT, getsizeof=lambda entry: entry.nbytes + _OVERHEAD)
_lock = threading.Lock()
_building: dict[Hashable, threading.Lock] = {}


def cached(key: Hashable, build: Callable[[], _T]) -> _T:
    """The entry for `key`. Threads that miss at the same time wait for one build."""
    with _lock:
        if key in _entries:
            return _entries[key]
        key_lock = _building.setdefault(key, threading.Lock())
    try:
        with key_lock:
            with _lock:
                if key in _entries:
                    return _entries[key]
            entry: Any = build()
            with _lock:
                if entry.nbytes + _OVERHEAD <= LIMIT:
                    _entries[key] = entry
            return entry
    finally:
        with _lock:
            _building.pop(key, None)
