"""The steady states of a family: those that its graphs have, with like ones counted as one.

Some graphs of a family may have tipped where others have not. An average over both kinds is a
state of neither, so states are grouped first, and each group is shown by one of its members.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from experiments.sources.graphon_theory import Limit
from meanfield.internal import SteadyState

# States of different graphs are of different kinds if no state lies in a gap this wide.
_WIDE_GAP = 0.2
# Two states of one graph are listed apart, unless they and their like all lie this close.
_NARROW_SPAN = 0.05


class GraphsState(NamedTuple):
    """One steady state of one graph, and whether the start leads to it there."""

    state: SteadyState
    graph: int
    reached: bool


def family_limit(mean: Limit, found: Sequence[GraphsState]) -> Limit:
    """List the kinds of state among those `found`. If there is but one, the `mean` shows it."""
    groups = _grouped(sorted(found, key=lambda member: member.state.J1), is_whole=True)
    if len(groups) == 1:
        return mean
    states = tuple(group[len(group) // 2].state for group in groups)
    reaching = np.array([sum(member.reached for member in group) for group in groups])
    shares = tuple((reaching / reaching.sum()).tolist())
    return Limit(states[int(reaching.argmax())], states, mean.masses, shares)


def _grouped(members: list[GraphsState], *, is_whole: bool = False) -> list[list[GraphsState]]:
    """Cut states, given in order of adoption, at their widest gap until each part is of a kind."""
    if len(members) < 2:
        return [members]
    gaps = np.diff([member.state.J1 for member in members])
    graph_has_two = len({member.graph for member in members}) < len(members)
    if gaps.max() < _WIDE_GAP and not (graph_has_two and (is_whole or gaps.sum() > _NARROW_SPAN)):
        return [members]
    cut = int(gaps.argmax()) + 1
    return _grouped(members[:cut]) + _grouped(members[cut:])
