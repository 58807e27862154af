"""A task runs some replicates of one case and reduces each to a row, wherever the worker is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

import meanfield
from abm.internal import Batch, Monitor, run_replicates
from experiments.studies.cases import Case
from experiments.studies.layout import ROWS
from meanfield.internal import Floats, Ints

KEPT_PATHS = 3
_TASK_SECONDS = 0.2
_RECORDS_A_TASK = 250_000
_ACTIONS_A_TASK = 20_000_000


@dataclass(frozen=True, eq=False)
class Task:
    case: Case
    indices: range
    curve: Floats  # the mean field's adoption at the recording times
    version: str

    @property
    def revisions(self) -> float:
        return len(self.indices) * self.case.n * self.case.schedule.length


def tasks_for(case: Case, missing: Ints, workers: int) -> Iterator[Task]:
    """Cut the missing replicates into tasks short enough to lose little when interrupted."""
    if not len(missing):
        return
    most = min(
        _TASK_SECONDS / case.seconds,
        _RECORDS_A_TASK / len(case.schedule.times),
        _ACTIONS_A_TASK / case.n,
        math.ceil(len(missing) / workers),
    )
    size, curve = max(int(most), 1), _curve(case)
    for run in np.split(missing, np.flatnonzero(np.diff(missing) != 1) + 1):
        end = int(run[-1]) + 1
        for first in range(int(run[0]), end, size):
            yield Task(case, range(first, min(first + size, end)), curve, meanfield.__version__)


def run_task(task: Task, monitor: Monitor | None = None) -> Any:
    from abm import StagHuntModel

    if task.version != meanfield.__version__:
        raise RuntimeError(f"a worker has graphon-abm {meanfield.__version__}, not {task.version}")
    case = task.case
    model = StagHuntModel(
        case.sampler.graphon, case.n, rng=int(case.id, 16), **case.parameters.of_runs()
    )
    weights = case.control.weights if case.control else None
    batch = run_replicates(
        model, task.indices, case.schedule, monitor or Monitor(), control=weights
    )
    indices = np.arange(task.indices.start, task.indices.stop)
    kept = (indices >= 0) & (indices < KEPT_PATHS)
    offsets = np.concatenate([[0], np.cumsum(kept * len(batch.times))])
    watched = batch.paths[:, case.schedule.watch_from :]
    columns = {
        "case": pa.repeat(case.id, len(indices)),
        "replicate": indices,
        "adoption": batch.adoption,
        "controlled": batch.controlled,
        "final": batch.paths[:, -1],
        "ended_near": _nearest_state(case, batch),
        "mean_square_gap": ((watched - case.limit.reached.J1) ** 2).mean(axis=1),
        "max_gap": np.abs(batch.paths - task.curve).max(axis=1),
        "revisions": batch.revisions,
        "path": pa.ListArray.from_arrays(offsets, batch.paths[kept].ravel()),
    }
    return pa.table(columns, schema=ROWS)


def _curve(case: Case) -> Floats:
    graphon, parameters = case.sampler.graphon, case.parameters
    path = meanfield.trajectory(graphon, case.schedule.times, parameters.theta, parameters.initial)
    return path @ graphon.masses


def _nearest_state(case: Case, batch: Batch) -> Ints:
    """The index of the stable steady state nearest to each run's end, block by block."""
    states = case.limit.states
    if len(states) == 1:
        return np.zeros(len(batch.adoption), np.int64)
    gaps = batch.final_by_block()[:, None] - np.array([state.adoption for state in states])
    distance = (np.nan_to_num(gaps) ** 2 * case.sampler.graphon.masses).sum(axis=2)
    return np.asarray(np.where([s.stable for s in states], distance, np.inf).argmin(axis=1))
