"""A task runs some replicates of one case and reduces each to a row, wherever the worker is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.internal import Batch, Monitor, Observables, SubclassRuns
from experiments.runs.cases import Case
from experiments.runs.rows import KEPT_PATHS, as_lists, on_first_row, path_sums, rows_of
from experiments.sources.source import ReplicateSetup
from experiments.sources.versions import code_fingerprint
from experiments.user_code.handling import errors_explained
from meanfield.internal import Floats, Ints

_TASK_SECONDS = 0.2
_RECORDS_A_TASK = 250_000
_ACTIONS_A_TASK = 20_000_000


@dataclass(frozen=True, eq=False)
class Task:
    case: Case
    indices: range
    curve: Floats  # the mean field's adoption at the recording times
    fingerprint: str

    @property
    def revisions(self) -> float:
        return len(self.indices) * self.case.revisions


def tasks_for(case: Case, missing: Ints, workers: int) -> Iterator[Task]:
    """Cut the missing replicates into tasks short enough to lose little when interrupted."""
    if not len(missing):
        return
    most = min(
        _TASK_SECONDS / case.seconds,
        _RECORDS_A_TASK
        / (len(case.schedule.times) + 4 * len(case.source.shares) * (not case.by_agent)),
        _ACTIONS_A_TASK / case.n / (case.schedule.records / 8 if case.subclass else 1),
        math.ceil(len(missing) / workers),
    )
    size, curve = max(int(most), 1), case.mean_field_path()
    for run in np.split(missing, np.flatnonzero(np.diff(missing) != 1) + 1):
        end = int(run[-1]) + 1
        for first in range(int(run[0]), end, size):
            yield Task(case, range(first, min(first + size, end)), curve, _fingerprint(case))


def _fingerprint(case: Case) -> str:
    """Identify the code that shapes the case's replicates in this process."""
    return f"{code_fingerprint()} {case.source.library_versions()}"


def run_task(task: Task, monitor: Monitor | None = None) -> Any:
    """Run the task's replicates, and return a table with a row for each."""
    if task.fingerprint != _fingerprint(task.case):
        raise RuntimeError("a worker has other code of graphon-abm or NetworkX than this machine")
    case, monitor = task.case, monitor or Monitor()
    if case.timed:
        columns = _passage_columns(task, monitor)
    elif case.by_agent:
        columns = _agent_columns(task, monitor)
    else:
        columns = _study_columns(task, monitor)
    return rows_of(case.id, task.indices, columns)


def _passage_columns(task: Task, monitor: Monitor) -> dict[str, Any]:
    """Measure the mean passage time once per replicate."""
    timing = task.case.timing
    assert timing is not None
    values = [timing.replicate(task.case.source, index, monitor) for index in task.indices]
    return {"timed": np.array(values)}


def _agent_columns(task: Task, monitor: Monitor) -> dict[str, Any]:
    """Run replicates of one network, and count how often each agent was seen on stag."""
    case = task.case
    tallies = np.zeros(case.n, np.int64)
    batch, _ = _simulate(
        case, next(case.source.setups(task.indices, case.control)), monitor, tallies
    )
    return {
        "adoption": batch.adoption,
        "controlled": batch.controlled,
        "tallies": on_first_row(tallies, len(task.indices)),
    }


def _study_columns(task: Task, monitor: Monitor) -> dict[str, Any]:
    """Run replicates, and keep all that a study's tables are made from."""
    case, indices = task.case, np.array(task.indices)
    setups = case.source.setups(task.indices, case.control)
    parts = [_reduced(case, setup, monitor) for setup in setups]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    paths, path_is_kept = columns.pop("paths"), (indices >= 0) & (indices < KEPT_PATHS)
    return columns | {
        "max_gap": np.abs(paths - task.curve).max(axis=1),
        "path": as_lists(paths[path_is_kept], path_is_kept),
        "path_sums": on_first_row(path_sums(paths, case.n), len(indices)),
    }


def _reduced(case: Case, setup: ReplicateSetup, monitor: Monitor) -> dict[str, NDArray[Any]]:
    """A number, or a row of them, for each replicate."""
    batch, reported = _simulate(case, setup, monitor, None)
    count, limit = len(setup.indices), case.source.limit
    final, ended_near = np.zeros((count, 0)), np.zeros(count, np.int64)
    if case.stock_rule and len(limit.states) > 1:
        ends = batch.final_means(setup.blocks, None if setup.blocks is None else setup.members)
        final, ended_near = ends if case.may_find_states else final, limit.nearest(ends)
    return {
        "adoption": batch.adoption,
        "controlled": batch.controlled,
        "final": batch.instants[:, -1],
        "ended_near": ended_near,
        "mean_square_gap": ((batch.instants - case.centre) ** 2).mean(axis=1),
        "revisions": batch.revisions,
        "paths": batch.paths,
        "passage_time": batch.passage_time,
        "by_type": batch.group_means(
            setup.members, setup.control.type_weights if setup.control else None
        ),
        "final_by_block": final,
        "limits": np.tile(setup.limits, (count, 1)),
        "reported": reported,
    }


def _simulate(
    case: Case, setup: ReplicateSetup, monitor: Monitor, tallies: Ints | None
) -> tuple[Batch, Floats]:
    """The replicates, and what a user's reporters say of each."""
    weights, subclass = setup.control.weights if setup.control else None, case.subclass
    observables = Observables(
        weights, by_block=tallies is None, tallies=tallies, passage=case.passage
    )
    work = (setup.indices, case.schedule, monitor, observables)
    if subclass is None or (subclass.only_observes and not subclass.reporters):
        return setup.runs.run(*work), np.zeros((len(setup.indices), 0))
    with errors_explained(subclass.model.name):
        runs = SubclassRuns(subclass.model.code, setup.runs)
        return runs.observe(*work) if subclass.only_observes else runs.run_own_rule(*work)
