"""How many replicates a mean passage time gets, and its columns in the summary."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from experiments.estimates import UNMEASURED, Estimate
from experiments.runs.cases import Case
from experiments.runs.passage_timing import TARGET
from experiments.runs.rows import matrix_of

_FEWEST, _ONE_IN, _MOST_DOUBLINGS = 30, 20, 4


class MeanPassage(NamedTuple):
    time: Estimate = UNMEASURED
    note: str = ""
    replicates: int = 0  # how many it needs; until they are stored, the rest is provisional


def mean_passage(
    case: Case, stored: Mapping[str, Any], replicates: int, *, exact: bool
) -> MeanPassage:
    """The count doubles until the interval meets its target, so more work never changes it.

    Unless the study has an `exact` number of `replicates`, that is only a cap and has no say.
    """
    assert case.timing
    if case.passage_case is None:
        return MeanPassage(note=f"no mean passage time: {case.timing.reason}")
    rows, count = stored.get(case.passage_case.id), max(replicates // _ONE_IN * exact, _FEWEST)
    for doubling in range(_MOST_DOUBLINGS + 1):
        if rows is None or len(rows) < count or rows["replicate"][count - 1].as_py() != count - 1:
            return MeanPassage(replicates=count)
        values = matrix_of(rows["timed"][:count])
        time, why_not = case.timing.estimate(values, varies=case.source.varies)
        if time.high <= (1 + TARGET) * time.mean:
            return MeanPassage(time, "", count)
        if doubling == _MOST_DOUBLINGS or not math.isfinite(values.sum()):
            break
        count *= 2
    wide = f"the mean passage time is known less well than to {TARGET:.0%}; more replicates help"
    return MeanPassage(time, f"no mean passage time: {why_not}" if why_not else wide, count)
