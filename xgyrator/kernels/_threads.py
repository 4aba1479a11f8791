"""Threads for the kernels. They split the work themselves, so BLAS is held to one thread meanwhile."""

import contextlib
import contextvars
import functools
import itertools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

try:
    # Private, and the only way to carry scipy.fft.set_backend from one thread to another.
    from scipy._lib.uarray import get_state, set_state
except ImportError:
    # A backend that is set globally still gets all the work.
    get_state, set_state = lambda: None, contextlib.nullcontext

#: Below this many samples for each thread, starting it costs more than it saves.
_GRAIN = 2**16
_DOMAIN = "numpy.scipy.fft"


class Team:
    """Threads that share the parts of a range, for the length of a `with` block."""

    def __init__(self, workers: int, samples: int) -> None:
        self.size = max(1, min(workers, samples // _GRAIN))
        self._pool = ThreadPoolExecutor(self.size - 1) if self.size > 1 else None

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()

    def share(self, count: int, work: Callable[[slice], object]) -> None:
        """Call `work` on consecutive parts of range(count), one for each thread, and wait for all."""
        if self._pool is None:
            work(slice(0, count))
            return
        # scipy.fft.set_backend and NumPy's settings hold for the calling thread alone.
        backends = get_state()

        def helper(part: slice) -> None:
            with set_state(backends):
                work(part)

        edges = sorted({count * i // self.size for i in range(self.size + 1)})
        first, *rest = itertools.starmap(slice, itertools.pairwise(edges))
        futures = [self._pool.submit(contextvars.copy_context().run, helper, part) for part in rest]
        work(first)
        for future in futures:
            future.result()

    def share_frames(self, count: int, work: Callable[[slice, "Team"], object]) -> None:
        """Threads take whole frames while there are enough, and then share each remaining frame."""
        whole = count if count >= 8 * self.size else count - count % self.size
        if whole:
            self.share(whole, lambda part: work(part, ALONE))
        if whole < count:
            work(slice(whole, count), self)


ALONE = Team(1, 0)


def has_other_backend() -> bool:
    """Whether the user has given SciPy's FFTs to another library, for this thread or for all."""
    try:
        everywhere, here, _ = get_state()._pickle()
        (chosen, *_), registered, _ = everywhere[_DOMAIN]
        return bool(registered or any(here.get(_DOMAIN, ())) or chosen.__module__ != "scipy.fft._backend")
    except (AttributeError, KeyError, TypeError, ValueError):
        return True  # SciPy's private state has changed. The SciPy engine is right with any backend.


class _BlasLimit:
    """Holds BLAS to one thread while any caller is inside.

    OpenBLAS has one limit for the whole process, and the thread that sets it must be the one to restore
    it. Callers enter and leave in any order, so one extra thread does both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._keeper = contextlib.ExitStack()

    @functools.cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                keeper = self._keeper.enter_context(ThreadPoolExecutor(1))
                limit = keeper.submit(self._controller.limit, limits=1).result()
                self._keeper.callback(lambda: keeper.submit(limit.restore_original_limits).result())
            self._users += 1
        try:
            # Other BLAS libraries have a limit for each thread.
            with self._controller.limit(limits=1):
                yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._keeper.close()


one_blas_thread = _BlasLimit()
