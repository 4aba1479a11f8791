"""One run at a time on a target. A dead run never blocks the next."""

import contextlib
import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator

import psutil

from xgyrator.errors import GyratorError
from xgyrator.io.stores._place import Place

#: In seconds: how often a run renews its lease, and how long an unchanged one is watched before it is taken.
RENEWAL, PATIENCE = 3.0, 20.0


@contextlib.contextmanager
def exclusive(target: Place, say: Callable[[str], None]) -> Iterator[None]:
    """Hold the target: by the operating system's lock where there is one, and by a lease elsewhere."""
    lock = target.sibling("lock")
    descriptor = None if target.is_url else _flock(lock, target)
    if descriptor is None:
        with _lease(target.sibling("lease"), target, say):
            yield
        return
    try:
        yield
    finally:
        lock.remove()
        os.close(descriptor)


def _busy(target: Place) -> GyratorError:
    return GyratorError(f"Another run is writing {target} and holds its lock. Wait for it to end, or stop it.")


def _flock(lock: Place, target: Place) -> int | None:
    """A locked descriptor, which the system releases if the process dies. None if it has no such locks."""
    # filelock leaves its file beside every result, and where flock is missing it falls back to a lock
    # that a dead run on another host holds for ever.
    lock.path.parent.mkdir(parents=True, exist_ok=True)
    try:
        import fcntl
    except ImportError:
        return None
    while True:
        descriptor = os.open(lock.path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise _busy(target) from None
            lock.remove()
            return None
        # A run that has just ended deletes the file. A lock on that one would guard nothing.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), lock.path.stat()):
                return descriptor
        os.close(descriptor)


@contextlib.contextmanager
def _lease(lease: Place, target: Place, say: Callable[[str], None]) -> Iterator[None]:
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "run": uuid.uuid4().hex}
    while not lease.create(json.dumps(owner).encode()):
        held = lease.read()
        if held is not None:
            _await_death(lease, held, target, say)
            lease.remove()

    def is_mine() -> bool:
        return str(owner["run"]).encode() in (lease.read() or b"")

    def renew() -> None:
        while not ended.wait(RENEWAL):
            with contextlib.suppress(OSError):
                if is_mine():
                    lease.write(json.dumps(owner | {"renewed": time.time()}).encode())

    ended = threading.Event()
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        ended.set()
        renewer.join()
        if is_mine():
            lease.remove()


def _await_death(lease: Place, held: bytes, target: Place, say: Callable[[str], None]) -> None:
    """Return if the lease's owner is dead, and raise if it lives. No two clocks are compared."""
    with contextlib.suppress(ValueError, KeyError):
        owner = json.loads(held)
        if owner["host"] == socket.gethostname() and not psutil.pid_exists(owner["pid"]):
            return
    say(f"Another run holds {target}. Watching for up to {PATIENCE:.0f} s to see whether it is alive.")
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        time.sleep(RENEWAL / 6)
        now = lease.read()
        if now is None:
            return
        if now != held:
            raise _busy(target)
