"""Running tasks on local threads."""

from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from abm.internal import Monitor
from experiments.studies.tasks import Task, run_task


class Pool:
    """Local threads. Kernels release the GIL, so these need no main guard and leave no orphans."""

    idle = False  # whether there is no worker at all

    def __init__(self, workers: int) -> None:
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
