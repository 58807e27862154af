"""Deciding a revision from the count of neighbours that play 1.

An agent plays 1 if its field β·z exceeds logit(u) for a uniform u, that is, if its count exceeds a
threshold that does not depend on the state. Ten bits of u bracket the threshold from a table,
so a logarithm is needed only for the rare count that falls inside the bracket.
"""

import math
from typing import Any

import numpy as np

from abm.kernels.intrinsics import arrays_are_distinct, as_single, one_by_one
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import COUNT, Array, Graph, Rule, Scratch
from abm.kernels.links import block_at, dense_ones, scan_row
from abm.kernels.streams import Word, uniform

# Keeps thresholds finite at β = 0, in single precision.
MAX_SOFTNESS = 1e30
CELLS = 1024
_ENDS = np.arange(1, CELLS) / CELLS
_LOGIT = np.concatenate([[-45.0], np.log(_ENDS / (1 - _ENDS)), [45.0]])  # |logit(u)| < 44
# Brackets are in single precision, and widened by more than it can lose.
_SLACK = np.float32(1e-6)
_BRACKETS = (np.column_stack([_LOGIT[:-1], _LOGIT[1:]]) + np.array([-2e-5, 2e-5])).astype(
    np.float32
)
_BOTH_ENDS = _BRACKETS.view(np.uint64).ravel()


@inlined
def dense_field(graph: Graph, rule: Rule, i: int, state: Array) -> float:
    surplus = dense_ones(graph.rows, i, state) - rule.theta[graph.block[i]] * graph.degree[i]
    field: float = rule.slope[graph.block[i]] * surplus
    return field


@inlined
def cell_of(word: Word) -> int:
    """Which of 1,024 equal cells u falls in, from bits that picking the agent leaves unused."""
    return int(np.int64(word) & (CELLS - 1))


@inlined
def choose(field: float, cell: int, fine: Word) -> int:
    within = uniform(fine)
    return int(field > math.log((cell + within) / ((CELLS - cell) - within)))


@inner
def count_and_choose(graph: Graph, rule: Rule, i: int, state: Array, cell: int, fine: Word) -> int:
    """The rule itself, on the live state; every shortcut falls back on it."""
    if len(graph.degree):
        field = dense_field(graph, rule, i, state)
    else:
        ones, degree = scan_row(graph, i, state, state[:0])
        block = block_at(graph.starts, i)
        field = rule.slope[block] * (ones - rule.theta[block] * degree)
    return choose(field, cell, fine)


@inlined
def judge(fewest: Any, most: Any, low: Any, high: Any) -> int:
    """The action for a count between `fewest` and `most`, or COUNT if that leaves it open."""
    surely_one, maybe_one = fewest > high, most > low
    verdict: int = surely_one + COUNT * (surely_one != maybe_one)
    return verdict


@inner
def screen(graph: Graph, rule: Rule, scratch: Scratch, size: int, ones: int) -> int:
    """Bracket each threshold, and decide the revisions for which the neighbours do not matter.

    An agent's degree and the `ones` playing 1 overall already bound its count, and most thresholds
    lie outside those bounds. Returns how many revisions are left, and lists them in `open`.
    """
    arrays_are_distinct()
    single, low, high, degree = np.float32, scratch.low, scratch.high, scratch.degree
    for t in range(size):
        i = one_by_one(scratch.agent, t)
        scratch.scales[t], degree[t] = rule.scales[graph.block[i]], graph.degree[i]
        scratch.open[t] = _BOTH_ENDS[scratch.cell[t]]
    playing, others = single(ones), single(graph.n - ones)
    for t in range(size):
        links, drift, ends = single(degree[t]), single(np.int32(t)), scratch.open[t]
        softness = as_single(np.int32(scratch.scales[t]))
        theta = as_single(np.int32(scratch.scales[t] >> 32))
        pivot, slack = theta * links, _SLACK * (links + single(1))
        low[t] = softness * as_single(np.int32(ends)) + pivot - slack
        high[t] = softness * as_single(np.int32(ends >> 32)) + pivot + slack
        # By revision t, at most t agents have changed.
        fewest, most = links - others - drift, playing + drift
        fewest, most = fewest if fewest > 0 else single(0), most if most < links else links
        scratch.verdict[t] = judge(fewest, most, low[t], high[t])
    left = 0
    for t in range(size):
        scratch.open[Word(left)] = t
        left += int(scratch.verdict[t]) >> 1
    return left


@inlined
def count_ahead(graph: Graph, state: Array, scratch: Scratch, left: int) -> None:
    """Count against the state at the batch's start, so that no count waits for the one before."""
    for position in range(left):
        drift = scratch.open[position]
        t = Word(drift)
        ones = dense_ones(graph.rows, scratch.agent[t] + 0, state)
        scratch.verdict[t] = judge(ones - drift, ones + drift, scratch.low[t], scratch.high[t])
