"""Running tasks on local threads."""

from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from abm.internal import Monitor
from experiments.runs.cases import Case
from experiments.runs.reporting import Reporter
from experiments.runs.tasks import Task, run_task, tasks_for
from meanfield.internal import Ints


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

    def compute(
        self,
        missing: Mapping[Case, Ints],
        failures: dict[str, str] | None,
        activity: str,
        reporter: Reporter,
    ) -> Iterator[list[Any]]:
        """The rows of the `missing` replicates as they come, several times a second.

        A case that fails is entered in `failures` and given up; without them, its error is raised.
        """
        total, done = (
            sum(len(left) * c.revisions for c, left in missing.items()),
            0.0,
        )

        def tasks() -> Iterator[Task]:
            # The longest replicates go first, so that short ones even out the end.
            for case in sorted(missing, key=lambda case: -case.seconds):
                for task in tasks_for(case, missing[case], self.workers):
                    if failures and case.name in failures:
                        break
                    yield task

        for finished in self.completed(tasks()):
            rows = []
            for task, future in finished:
                done += task.revisions
                if failures is None or (error := future.exception()) is None:
                    rows.append(future.result())
                else:
                    failures.setdefault(task.case.name, str(error) or repr(error))
            yield rows
            under_way = done + sum(monitor.revisions for _, monitor in self._running.values())
            busy = activity if under_way else "Starting the engine"
            reporter.progress("Waiting for workers" if self.idle else busy, under_way, total)

    def completed(self, tasks: Iterator[Task]) -> Iterator[list[tuple[Task, Future[Any]]]]:
        """Finished tasks, with only a few in flight at once."""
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
