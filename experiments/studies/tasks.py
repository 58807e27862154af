"""A task runs some replicates of one case and reduces each to a row, wherever the worker is."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from abm.internal import Batch, Monitor, SubclassRuns, Watch
from experiments.common.versions import code_fingerprint
from experiments.studies.cases import Case
from experiments.studies.endings import nearest_state
from experiments.studies.layout import ROWS
from experiments.studies.paths import KEPT_PATHS, path_sums
from experiments.studies.user_model import explained
from meanfield.internal import Floats, Ints, type_members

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
        return len(self.indices) * self.case.n * self.case.schedule.length


def tasks_for(case: Case, missing: Ints, workers: int) -> Iterator[Task]:
    """Cut the missing replicates into tasks short enough to lose little when interrupted."""
    if not len(missing):
        return
    most = min(
        _TASK_SECONDS / case.seconds,
        _RECORDS_A_TASK / (len(case.schedule.times) + 4 * case.sampler.graphon.blocks),
        _ACTIONS_A_TASK / case.n / (case.schedule.records / 8 if case.subclass else 1),
        math.ceil(len(missing) / workers),
    )
    size, curve = max(int(most), 1), case.mean_field_path()
    for run in np.split(missing, np.flatnonzero(np.diff(missing) != 1) + 1):
        end = int(run[-1]) + 1
        for first in range(int(run[0]), end, size):
            yield Task(case, range(first, min(first + size, end)), curve, code_fingerprint())


def run_task(task: Task, monitor: Monitor | None = None) -> Any:
    if task.fingerprint != code_fingerprint():
        raise RuntimeError("a worker has other code of graphon-abm than this machine")
    case, count = task.case, len(task.indices)
    batch, reported = _simulate(task, monitor or Monitor())
    indices = np.arange(task.indices.start, task.indices.stop)
    kept, everywhere = (indices >= 0) & (indices < KEPT_PATHS), np.ones(count, bool)
    members = type_members(case.sampler.graphon)[1]
    final, ended_near = np.zeros((count, 0)), np.zeros(count, np.int64)
    if case.stock_rule and len(case.limit.states) > 1:
        ends = batch.final_by_block()
        final = ends if case.may_find_states else final
        ended_near = nearest_state(case.sampler.graphon, case.limit.states, ends)
    by_type = batch.group_means(members, case.control.type_weights if case.control else None)
    columns = {
        "case": pa.repeat(case.id, count),
        "replicate": indices,
        "adoption": batch.adoption,
        "controlled": batch.controlled,
        "final": batch.instants[:, -1],
        "ended_near": ended_near,
        "mean_square_gap": ((batch.instants - case.centre) ** 2).mean(axis=1),
        "max_gap": np.abs(batch.paths - task.curve).max(axis=1),
        "revisions": batch.revisions,
        "path": _lists(batch.paths[kept], kept),
        "passage_time": batch.passage_time,
        "by_type": _lists(by_type, everywhere),
        "final_by_block": _lists(final, everywhere),
        "path_sums": _lists(path_sums(batch.paths, case.n)[None], indices == indices[0]),
        "reported": _lists(reported, everywhere),
    }
    return pa.table(columns, schema=ROWS)


def _simulate(task: Task, monitor: Monitor) -> tuple[Batch, Floats]:
    """The replicates, and what a user's reporters say of each."""
    case, subclass = task.case, task.case.subclass
    weights = case.control.weights if case.control else None
    work = (
        task.indices,
        case.schedule,
        monitor,
        Watch(weights, by_block=True, passage=case.passage),
    )
    if subclass is None or (subclass.only_observes and not subclass.reporters):
        return case.runs.run(*work), np.zeros((len(task.indices), 0))
    with explained(subclass.model.name):
        runs = SubclassRuns(subclass.model.model_class, case.runs)
        return runs.observe(*work) if subclass.only_observes else runs.run_own_rule(*work)


def _lists(rows: Floats, present: NDArray[np.bool_]) -> Any:
    """A column with one of `rows` wherever one is `present`, and an empty list elsewhere."""
    offsets = np.concatenate([[0], np.cumsum(present * rows.shape[1])])
    return pa.ListArray.from_arrays(offsets, rows.ravel())
