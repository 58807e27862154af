"""Deciding a revision from the count of neighbours that play 1.

An agent plays 1 if its field β·z exceeds logit(u) for a uniform u. The top bits of u pick one of
1,024 cells whose ends are tabulated, so a logarithm is needed only if the field is inside that cell.
"""

import math

import numpy as np

from abm.kernels.graphs import block_at, dense_ones, scan_row, stored_ones
from abm.kernels.intrinsics import select
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import COUNT, Array, Graph, Rule, Scratch
from abm.kernels.streams import Word, top, uniform

_CELL_BITS = 10
_ENDS = np.arange(1, 1 << _CELL_BITS) / (1 << _CELL_BITS)
_LOGIT = np.concatenate([[-np.inf], np.log(_ENDS / (1 - _ENDS)), [np.inf]])


@inlined
def stored_field(graph: Graph, rule: Rule, i: int, ones: int) -> float:
    field: float = rule.slope[graph.block[i]] * (ones - rule.theta * graph.degree[i])
    return field


@inner
def hashed_field(graph: Graph, rule: Rule, i: int, state: Array) -> float:
    ones, degree = scan_row(graph, i, state, state[:0])
    field: float = rule.slope[block_at(graph.starts, i)] * (ones - rule.theta * degree)
    return field


@inlined
def judge(lowest: float, highest: float, chance: Word) -> int:
    """The action for a field known to lie in [lowest, highest], or COUNT if that leaves it open."""
    cell = top(chance, _CELL_BITS)
    plays = lowest >= _LOGIT[cell + 1]
    return select(plays | (highest <= _LOGIT[cell]), plays, COUNT)


@inlined
def choose(field: float, chance: Word) -> int:
    cell = top(chance, _CELL_BITS)
    plays = field >= _LOGIT[cell + 1]
    if plays != (field > _LOGIT[cell]):
        u = uniform(chance)
        plays = field > math.log(u / (1 - u))
    return int(plays)


@inlined
def decide(graph: Graph, rule: Rule, i: int, state: Array, chance: Word) -> int:
    if len(graph.degree):
        return choose(stored_field(graph, rule, i, stored_ones(graph, i, state)), chance)
    return choose(hashed_field(graph, rule, i, state), chance)


@inner
def count_ahead(graph: Graph, rule: Rule, state: Array, scratch: Scratch, size: int) -> None:
    """Judge a batch against the state at its start, so that no count waits for the one before.

    By revision t at most t agents have changed, so its true count is within t of this one.
    """
    agent, chance, verdict, undecided = scratch.agent, scratch.chance, scratch.verdict, scratch.open
    left = 0
    for t in range(size):
        # Most draws decide the action whatever the neighbours play.
        i = agent[t]
        lowest, highest = stored_field(graph, rule, i, 0), stored_field(graph, rule, i, graph.degree[i])
        outcome = judge(lowest, highest, chance[t])
        verdict[t] = outcome
        undecided[Word(left)] = t
        left += outcome >> 1
    for position in range(left):
        slot = Word(undecided[position])
        i, drift = agent[slot], undecided[position]
        ones = dense_ones(graph.rows, i, state)
        lowest = stored_field(graph, rule, i, ones - drift)
        verdict[slot] = judge(lowest, stored_field(graph, rule, i, ones + drift), chance[slot])
