"""Where tasks run: on local threads, or on a Dask cluster."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from importlib import import_module
from itertools import islice
from typing import Any

from abm.internal import Monitor
from experiments.common.reporting import Reporter
from experiments.studies.tasks import Task, run_task
from meanfield import InputError

_CONNECT_SECONDS = 10


class ClusterLost(OSError):
    pass


class Pool:
    """Local threads. Kernels release the GIL, so these need no main guard and leave no orphans."""

    def __init__(self, workers: int) -> None:
        # Mesa is imported here, as imports on several threads at once can trip over each other.
        import_module("abm.model")
        self._workers = workers
        self._threads = ThreadPoolExecutor(workers)
        self._running: dict[Future[Any], tuple[Task, Monitor]] = {}

    @property
    def workers(self) -> int:
        return self._workers

    @property
    def revisions_under_way(self) -> int:
        return sum(monitor.revisions for _, monitor in self._running.values())

    def completed(self, tasks: Iterator[Task]) -> Iterator[list[tuple[Task, Future[Any]]]]:
        """Finished tasks, several times a second, with only a few in flight at once."""
        while True:
            for task in islice(tasks, max(3 * self.workers - len(self._running), 0)):
                monitor = Monitor()
                self._running[self._submit(task, monitor)] = task, monitor
            if not self._running:
                return
            done = wait(self._running, timeout=0.1, return_when=FIRST_COMPLETED).done
            yield [(self._running.pop(future)[0], future) for future in done]

    def close(self) -> None:
        for future, (_, monitor) in self._running.items():
            future.cancel()
            monitor.stop()
        self._threads.shutdown(wait=False)

    def _submit(self, task: Task, monitor: Monitor) -> Future[Any]:
        return self._threads.submit(run_task, task, monitor)


class ClusterPool(Pool):
    def __init__(self, client: Any, reporter: Reporter) -> None:
        super().__init__(1)
        self._client, self._counted = client, -float("inf")
        self._executor = client.get_executor(pure=False)
        if not client.nthreads():
            reporter.notice("the scheduler has no workers yet; waiting for them")

    @property
    def workers(self) -> int:
        """Counted again now and then, as a cluster grows and shrinks."""
        if time.monotonic() > self._counted + 2:
            self._check_connection()
            self._workers = max(sum(self._client.nthreads().values()), 1)
            self._counted = time.monotonic()
        return self._workers

    def completed(self, tasks: Iterator[Task]) -> Iterator[list[tuple[Task, Future[Any]]]]:
        for finished in super().completed(tasks):
            self._check_connection(any(future.cancelled() for _, future in finished))
            yield finished

    def _submit(self, task: Task, monitor: Monitor) -> Future[Any]:
        self._check_connection()
        future: Future[Any] = self._executor.submit(run_task, task)
        return future

    def _check_connection(self, cancelled: bool = False) -> None:
        if cancelled or self._client.status != "running":
            raise ClusterLost("the connection to the Dask scheduler was lost")


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs the extra 'dask': in the project's folder, pip install '.[dask]'"
        ) from None
    # We report a lost connection ourselves; Dask would log a traceback for each retry.
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    try:
        yield client
    finally:
        client.close(timeout=2)
