"""Deciding a revision from the count of neighbours that play 1.

An agent plays 1 if its field β·z exceeds logit(u) for a uniform u, that is, if its count exceeds a
threshold that does not depend on the state. The top bits of u bracket the threshold from a table,
so a logarithm is needed only for the rare count that falls inside the bracket.
"""

import math

import numpy as np

from abm.kernels.graphs import block_at, dense_ones, scan_row, stored_ones
from abm.kernels.intrinsics import arrays_are_distinct
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import COUNT, Array, Graph, Rule, Scratch
from abm.kernels.streams import Word, draw, top, uniform

# Keeps thresholds within 64-bit integers at β = 0.
MAX_SOFTNESS = 1e16
_CELL_BITS = 10
_ENDS = np.arange(1, 1 << _CELL_BITS) / (1 << _CELL_BITS)
_LOGIT = np.concatenate([[-38.0], np.log(_ENDS / (1 - _ENDS)), [38.0]])  # |logit(u)| < 37


@inlined
def stored_field(graph: Graph, rule: Rule, i: int, state: Array) -> float:
    surplus = stored_ones(graph, i, state) - rule.theta * graph.degree[i]
    field: float = rule.slope[graph.block[i]] * surplus
    return field


@inner
def count_and_choose(graph: Graph, rule: Rule, i: int, state: Array, chance: Word) -> int:
    """The rule itself, on the live state; every shortcut falls back on it."""
    if len(graph.degree):
        field = stored_field(graph, rule, i, state)
    else:
        ones, degree = scan_row(graph, i, state, state[:0])
        field = rule.slope[block_at(graph.starts, i)] * (ones - rule.theta * degree)
    u = uniform(chance)
    return int(field > math.log(u / (1 - u)))


@inner
def set_thresholds(
    graph: Graph, rule: Rule, scratch: Scratch, size: int, key: Word, first: int
) -> None:
    arrays_are_distinct()
    for t in range(size):
        i, cell = scratch.agent[t], top(draw(key, first + t), _CELL_BITS)
        pivot, softness = rule.theta * graph.degree[i], rule.softness[graph.block[i]]
        scratch.low[t] = math.floor(pivot + softness * _LOGIT[cell])
        scratch.high[t] = math.floor(pivot + softness * _LOGIT[cell + 1])


@inner
def count_ahead(graph: Graph, state: Array, scratch: Scratch, size: int) -> None:
    """Judge a batch against the state at its start, so that no count waits for the one before.

    By revision t at most t agents have changed, so its true count is within t of this one.
    """
    arrays_are_distinct()
    agent, verdict, low, high = scratch.agent, scratch.verdict, scratch.low, scratch.high
    left = 0
    for t in range(size):
        # Many thresholds lie beyond any possible count, and those rows are never read.
        verdict[t] = high[t] < 0
        scratch.open[Word(left)] = t
        left += (high[t] >= 0) & (low[t] < graph.degree[agent[t]])
    for position in range(left):
        drift = scratch.open[position]
        slot = Word(drift)
        ones = dense_ones(graph.rows, agent[slot], state)
        surely_one, maybe_one = ones - drift > high[slot], ones + drift > low[slot]
        verdict[slot] = surely_one + COUNT * (surely_one != maybe_one)
