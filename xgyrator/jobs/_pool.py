"""Runs tasks on local threads or a dask cluster, with only a few in flight at a time."""

import contextlib
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import TYPE_CHECKING, Any

from typing_extensions import TypeAliasType

from xgyrator._system import optional
from xgyrator.errors import GyratorError
from xgyrator.io._values import Values
from xgyrator.jobs._tasks import Task
from xgyrator.jobs._worker import Outcome, Worker

if TYPE_CHECKING:
    from distributed import Client

#: The address of a dask scheduler, or a client.
Scheduler = TypeAliasType("Scheduler", "str | Client")
#: How long a scheduler may take to connect, and to answer.
_CONNECT_SECONDS, _SILENT_SECONDS = 10, 30
_LONGEST_BATCH = 32
#: An adaptive cluster grows by the work that it sees queued. Tasks hold no pixels, so a long queue costs little.
_QUEUE, _QUEUE_PER_THREAD = 256, 16


class Threads:
    def __init__(self, threads: int, values: Values) -> None:
        self.threads, self._values = threads, values
        self._executor = futures.ThreadPoolExecutor(threads)

    def __str__(self) -> str:
        return f"{self.threads} local thread{'s' * (self.threads > 1)}"

    def capacity(self) -> int:
        return self.threads + 1

    def batch(self, chunks: int) -> int:
        return 1

    def submit(self, worker: Worker, task: Task) -> futures.Future:
        return self._executor.submit(worker.perform, self._values, task)

    def cancel(self) -> None:
        """Wait for the tasks that have begun, and drop the others."""
        self.close()
        self._executor = futures.ThreadPoolExecutor(self.threads)

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)


class Cluster:
    """Workers read and write the stores themselves, and send back only their reports."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._remote: dict[futures.Future, Any] = {}
        self._asked, self._threads = -1e9, 0

    def __str__(self) -> str:
        threads = self._client.nthreads()
        state = f"{len(threads)} workers, {sum(threads.values())} threads" if threads else "waiting for workers"
        return f"the dask cluster at {self._client.scheduler.address} ({state})"

    def require_alive(self) -> None:
        if self._client.status != "running":
            raise self.lost()

    def lost(self) -> GyratorError:
        return GyratorError("The connection to the dask scheduler is lost. Start the cluster again.")

    def capacity(self) -> int:
        self.require_alive()
        # Workers come and go, as they do on a batch queue.
        if time.monotonic() - self._asked > 2:
            try:
                threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=_SILENT_SECONDS)
            except (OSError, TimeoutError, AttributeError, futures.CancelledError) as error:
                raise self.lost() from error
            self._asked, self._threads = time.monotonic(), sum(threads.values())
        return _QUEUE + _QUEUE_PER_THREAD * self._threads

    def batch(self, chunks: int) -> int:
        """Chunks for each task. Each task costs the scheduler time, but every thread should get several."""
        self.capacity()
        return max(1, min(_LONGEST_BATCH, chunks // (4 * max(self._threads, 8))))

    def submit(self, worker: Worker, task: Task) -> futures.Future:
        local: futures.Future = futures.Future()
        local.set_running_or_notify_cancel()

        def deliver(remote: Any) -> None:
            try:
                local.set_result(remote.result())
            except BaseException as error:  # A cancellation is not an Exception, and must not leave the run waiting.
                local.set_exception(error if isinstance(error, Exception) else RuntimeError(repr(error)))
            # The scheduler would redo a task that is still held if its worker died.
            self._remote.pop(local).release()

        self._remote[local] = remote = self._client.submit(worker.on_cluster, task, pure=False)
        remote.add_done_callback(deliver)
        return local

    def cancel(self) -> None:
        """Drop the tasks. Those that have begun cannot be stopped, but the store refuses their writes."""
        self.close()

    def close(self) -> None:
        with contextlib.suppress(Exception):
            for remote in list(self._remote.values()):
                remote.release()


Pool = Threads | Cluster


@contextlib.contextmanager
def open_pool(scheduler: Any, threads: int, values: Values) -> Iterator[Pool]:
    """The cluster at `scheduler`, or else the active client's, or else local threads."""
    with contextlib.ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            distributed = optional("distributed", "Running on a cluster")
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise GyratorError(
                    f"Cannot reach a dask scheduler at {scheduler} ({error}). Start one with `dask scheduler`, "
                    "or leave scheduler= out to use local threads."
                ) from error
        elif scheduler is None and "distributed" in sys.modules:
            with contextlib.suppress(ValueError):
                client = sys.modules["distributed"].default_client()
        pool: Pool = Threads(threads, values) if client is None else Cluster(client)
        stack.callback(pool.close)
        yield pool


def run(
    pool: Pool,
    worker: Worker,
    tasks: Iterable[Task],
    done: Callable[[int, Outcome], None],
    require_held: Callable[[], None],
) -> None:
    """Run every task, and call `done` with the frames and the outcome of each. The first error ends the run."""
    waiting = iter(tasks)
    running: dict[futures.Future, Task] = {}
    while True:
        for task in itertools.islice(waiting, max(0, pool.capacity() - len(running))):
            running[pool.submit(worker, task)] = task
        if not running:
            return
        require_held()
        finished, _ = futures.wait(running, timeout=1, return_when=futures.FIRST_COMPLETED)
        # Results come first, so that their warnings are not lost if another task has failed.
        for future in sorted(finished, key=lambda one: one.exception() is not None):
            task = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:
                if isinstance(error, GyratorError) or isinstance(pool, Threads):
                    raise
                pool.require_alive()
                first = ", ".join(f"{dim}={part.start}" for dim, part in task.region.items()) or "the only frame"
                raise GyratorError(
                    f"The cluster failed on the block that starts at {first} ({type(error).__name__}: {error}). "
                    "Check that the scheduler is up, and that the workers have xgyrator and enough memory."
                ) from error
            done(task.frames, outcome)
