"""Which steady state each run ended near."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from experiments.runs.cases import Case
from experiments.runs.rows import matrix_of
from experiments.sources.family_source import FamilySource
from experiments.sources.graphon_source import GraphonSource
from experiments.sources.graphon_theory import Limit
from meanfield.internal import Ints, with_states_near


def with_states_found(case: Case, rows: Any) -> tuple[Limit, Any]:
    """Add the stable states that runs ended in, and credit the runs anew."""
    source, limit = case.source, case.source.limit
    if isinstance(source, FamilySource) and case.stock_rule:
        limit = source.limit_given(matrix_of(rows["limits"]))
        distances = np.subtract.outer(np.asarray(rows["final"]), [s.J1 for s in limit.states])
        return limit, _credited(rows, np.abs(distances).argmin(axis=1))
    if not case.may_find_states:
        return limit, rows
    assert isinstance(source, GraphonSource)
    ends = matrix_of(rows["final_by_block"])
    filled = np.where(np.isnan(ends), np.nanmean(ends, axis=1, keepdims=True), ends)
    limit = replace(
        limit, states=with_states_near(source.graphon, source.theta, limit.states, filled)
    )
    return limit, _credited(rows, limit.nearest(ends))


def _credited(rows: Any, nearest: Ints) -> Any:
    return rows.set_column(rows.column_names.index("ended_near"), "ended_near", pa.array(nearest))


def states_table(case: Case, limit: Limit, rows: Any) -> Any:
    ended = np.bincount(rows["ended_near"], minlength=len(limit.states))
    table = pd.DataFrame(limit.records()).drop(columns="adoption")
    table = table.assign(state=table.index, replicates=ended[: len(table)], case=case.id)
    return table if case.stock_rule else table[:0]
