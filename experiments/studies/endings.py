"""Which steady state each run ended near."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from experiments.studies import layout
from experiments.studies.cases import Case
from meanfield import BlockGraphon
from meanfield.internal import Floats, Ints, SteadyState, with_states_near

_NUMBERS_AT_A_TIME = 4_000_000


def nearest_state(graphon: BlockGraphon, states: Sequence[SteadyState], ends: Floats) -> Ints:
    """The index of the stable state nearest to each run's end, block by block."""
    targets, stable = np.array([s.adoption for s in states]), [s.stable for s in states]
    nearest = []
    for piece in np.array_split(ends, 1 + len(ends) * targets.size // _NUMBERS_AT_A_TIME):
        distance = (np.nan_to_num(piece[:, None] - targets) ** 2 * graphon.masses).sum(axis=2)
        nearest.append(np.where(stable, distance, np.inf).argmin(axis=1))
    return np.concatenate(nearest)


def with_states_found(case: Case, rows: Any) -> tuple[Case, Any]:
    """Add the stable states that runs ended in, and credit the runs anew."""
    if not case.may_find_states:
        return case, rows
    graphon, ends = case.sampler.graphon, layout.matrix_of(rows["final_by_block"])
    filled = np.where(np.isnan(ends), np.nanmean(ends, axis=1, keepdims=True), ends)
    states = with_states_near(graphon, case.parameters.theta, case.limit.states, filled)
    credited = pa.array(nearest_state(graphon, states, ends))
    rows = rows.set_column(rows.column_names.index("ended_near"), "ended_near", credited)
    return replace(case, limit=replace(case.limit, states=states)), rows


def states_table(case: Case, rows: Any) -> Any:
    ended = np.bincount(rows["ended_near"], minlength=len(case.limit.states))
    table = pd.DataFrame(case.limit.records()).drop(columns="adoption")
    table = table.assign(state=table.index, replicates=ended[: len(table)], case=case.id)
    return table if case.stock_rule else table[:0]
