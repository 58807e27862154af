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

_TASKS_IN_FLIGHT_PER_WORKER = 3
_POLL_SECONDS = 0.1


class Pool:
    """A pool of local threads that run tasks.

    The kernels release the GIL, so threads run in parallel. Unlike processes, they need no main
    guard and leave no orphans.
    """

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
        """Run the `missing` replicates, and yield the newly finished rows several times a second.

        Each yield is a list with one table per task. A case that fails is entered in `failures`
        and given up. If `failures` is None, its error is raised instead.
        """
        total_revisions = sum(len(indices) * case.revisions for case, indices in missing.items())
        finished_revisions = 0.0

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
                finished_revisions += task.revisions
                if failures is None or (error := future.exception()) is None:
                    rows.append(future.result())
                else:
                    failures.setdefault(task.case.name, str(error) or repr(error))
            yield rows
            self._report_progress(reporter, activity, finished_revisions, total_revisions)

    def _report_progress(
        self, reporter: Reporter, activity: str, finished_revisions: float, total_revisions: float
    ) -> None:
        """Report the revisions made so far, including those of tasks that are still running."""
        done = finished_revisions + sum(monitor.revisions for _, monitor in self._running.values())
        if self.idle:
            activity = "Waiting for workers"
        elif not done:
            activity = "Starting the engine"
        reporter.progress(activity, done, total_revisions)

    def completed(self, tasks: Iterator[Task]) -> Iterator[list[tuple[Task, Future[Any]]]]:
        """Submit the tasks a few at a time, and yield lists of finished ones with their futures."""
        while True:
            room = _TASKS_IN_FLIGHT_PER_WORKER * self.workers - len(self._running)
            for task in islice(tasks, max(room, 0)):
                monitor = Monitor()
                self._running[self._submit(task, monitor)] = task, monitor
            if not self._running:
                return
            done = wait(self._running, timeout=_POLL_SECONDS, return_when=FIRST_COMPLETED).done
            finished = []
            for future in done:
                task, _ = self._running.pop(future)
                finished.append((task, future))
            yield finished

    def close(self) -> None:
        """Cancel the tasks that are waiting, and tell the running ones to stop."""
        for future, (_, monitor) in self._running.items():
            future.cancel()
            monitor.stop()
        self._threads.shutdown(wait=False)

    def _submit(self, task: Task, monitor: Monitor) -> Future[Any]:
        return self._threads.submit(run_task, task, monitor)
