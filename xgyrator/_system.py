"""What this machine offers: cores, memory and optional packages."""

import contextlib
import functools
import importlib
import numbers
import threading
from pathlib import Path
from types import ModuleType

import psutil

from xgyrator.errors import GyratorError

_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def count_workers(workers: int | None) -> int:
    """The number of threads that a `workers` argument asks for."""
    if workers is None and threading.current_thread().name.startswith(("ThreadPoolExecutor", "Dask-")):
        return 1  # A task in a pool, such as dask's, has the other tasks for company.
    if workers is None or workers == -1:
        return cpu_limit()
    if not isinstance(workers, numbers.Integral) or workers < 1:
        raise GyratorError(f"workers={workers!r} is no number of threads. Pass 1 or more, or None for all cores.")
    return int(workers)


@functools.cache
def cpu_limit() -> int:
    """The cores that this process may use, under its affinity and its cgroup's quota."""
    from dask.system import cpu_count

    return cpu_count()


@functools.cache
def memory_limit() -> int:
    """Bytes that this process can hold: physical memory, or less in a container or under ulimit."""
    limits = [psutil.virtual_memory().total]
    for path in _MEMORY_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        limits += [psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
    return int(min(limit for limit in limits if limit > 0))


def require_memory(nbytes: float, what: str, fix: str) -> None:
    """Refuse an allocation that cannot succeed, before it is tried."""
    if nbytes > memory_limit():
        raise GyratorError(
            f"{what} needs {format_bytes(nbytes)} of memory, and this machine has {format_bytes(memory_limit())}. {fix}"
        )


def format_bytes(nbytes: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if nbytes < 999.5:
            return f"{nbytes:.3g} {unit}"
        nbytes /= 1000
    return f"{nbytes:.3g} PB"


def optional(package: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        name = package.partition(".")[0]
        name = {"PIL": "pillow"}.get(name, name)
        raise GyratorError(
            f"{purpose} needs the package {name}, which cannot be imported ({error}). "
            f"Install it with: python -m pip install {name}"
        ) from error
