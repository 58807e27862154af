"""Deciding a revision from the count of neighbours that play 1.

An agent plays 1 if its field, slope × (count − θ × degree), exceeds logit(u) for a uniform u. That
is the logit rule, and it says that the count must exceed the threshold

    θ × degree + logit(u) / slope,

which does not depend on the state. The first ten bits of u, called its cell, bracket the threshold
from a table. So a logarithm is needed only for the rare count that falls inside the bracket.
See "Counting" in docs/performance.md, "Storage and kernels".
"""

import math
from typing import Any

import numpy as np

from abm.kernels.intrinsics import arrays_are_distinct, as_single, scalar_load
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import COUNT, Array, Graph, Rule, Scratch
from abm.kernels.links import block_at, dense_ones, scan_row
from abm.kernels.streams import Word, uniform

# The softness is 1 / slope. This cap keeps thresholds finite at β = 0, in single precision.
MAX_SOFTNESS = 1e30
CELLS = 1024

_LOGIT_BOUND = 45.0  # no u that can be drawn has |logit(u)| above 44
# Brackets are in single precision, and are widened by more than its rounding can lose.
_LOGIT_SLACK = 2e-5
_SLACK_PER_LINK = np.float32(1e-6)


def _logit_brackets() -> Array:
    """Return a lower and an upper bound on logit(u) for each cell.

    The two share a word, with the lower bound in its lower half, so that one load fetches both.
    """
    borders = np.arange(1, CELLS) / CELLS
    logits = np.concatenate([[-_LOGIT_BOUND], np.log(borders / (1 - borders)), [_LOGIT_BOUND]])
    brackets = np.column_stack([logits[:-1] - _LOGIT_SLACK, logits[1:] + _LOGIT_SLACK])
    return brackets.astype(np.float32).view(np.uint64).ravel()


LOGIT_BRACKETS = _logit_brackets()


@inlined
def dense_field(graph: Graph, rule: Rule, i: int, state: Array) -> float:
    """Return agent i's field, β_i z_i, in dense storage."""
    surplus = dense_ones(graph.rows, i, state) - rule.theta[graph.block[i]] * graph.degree[i]
    field: float = rule.slope[graph.block[i]] * surplus
    return field


@inlined
def cell_of(word: Word) -> int:
    """Return which of 1,024 equal cells u falls in, from bits that picking the agent leaves."""
    return int(np.int64(word) & (CELLS - 1))


@inlined
def choose(field: float, cell: int, fine_bits: Word) -> int:
    """Return 1 if the field exceeds logit(u), and else 0. `fine_bits` place u within its cell."""
    within = uniform(fine_bits)
    return int(field > math.log((cell + within) / ((CELLS - cell) - within)))


@inner
def count_and_choose(
    graph: Graph, rule: Rule, i: int, state: Array, cell: int, fine_bits: Word
) -> int:
    """Return agent i's new action by the rule itself, on the live state.

    Every shortcut for dense or hashed storage falls back on this.
    """
    if len(graph.degree):
        field = dense_field(graph, rule, i, state)
    else:
        no_row = state[:0]
        ones, degree = scan_row(graph, i, state, no_row)
        block = block_at(graph.starts, i)
        field = rule.slope[block] * (ones - rule.theta[block] * degree)
    return choose(field, cell, fine_bits)


@inlined
def judge(fewest: Any, most: Any, low: Any, high: Any) -> int:
    """Return the action for a count from `fewest` to `most` and a threshold from `low` to `high`.

    Return COUNT if those bounds leave the action open.
    """
    surely_one = fewest > high
    maybe_one = most > low
    verdict: int = surely_one + COUNT * (surely_one != maybe_one)
    return verdict


@inner
def screen(graph: Graph, rule: Rule, scratch: Scratch, size: int, ones: int) -> int:
    """Bracket each threshold, and decide the revisions for which the neighbours do not matter.

    An agent's degree and the `ones` playing 1 overall already bound its count, and most thresholds
    lie outside those bounds. Return how many revisions are left, and list them in `undecided`.
    """
    arrays_are_distinct()
    low = scratch.low
    high = scratch.high
    degrees = scratch.degree
    # All table look-ups come first. Until the last loop, `undecided` holds the logit brackets.
    for t in range(size):
        i = scalar_load(scratch.agent, t)
        scratch.scales[t] = rule.scales[graph.block[i]]
        degrees[t] = graph.degree[i]
        scratch.undecided[t] = LOGIT_BRACKETS[scratch.cell[t]]

    playing_one = np.float32(ones)
    playing_zero = np.float32(graph.n - ones)
    for t in range(size):
        degree = np.float32(degrees[t])
        drift = np.float32(np.int32(t))  # by revision t, at most t agents have changed
        bracket = scratch.undecided[t]
        softness = as_single(np.int32(scratch.scales[t]))
        theta = as_single(np.int32(scratch.scales[t] >> 32))
        break_even = theta * degree
        slack = _SLACK_PER_LINK * (degree + np.float32(1))
        low[t] = softness * as_single(np.int32(bracket)) + break_even - slack
        high[t] = softness * as_single(np.int32(bracket >> 32)) + break_even + slack
        fewest = degree - playing_zero - drift
        most = playing_one + drift
        # A count lies between 0 and the degree. In this form, each limit is one vector operation.
        fewest = fewest if fewest > 0 else np.float32(0)
        most = most if most < degree else degree
        scratch.verdict[t] = judge(fewest, most, low[t], high[t])

    # Every revision is written to the list, but the list grows only if the verdict is COUNT: the
    # shift turns that into 1, and an action into 0. This saves a branch.
    remaining = 0
    for t in range(size):
        scratch.undecided[Word(remaining)] = t
        remaining += int(scratch.verdict[t]) >> 1
    return remaining


@inlined
def count_ahead(graph: Graph, state: Array, scratch: Scratch, remaining: int) -> None:
    """Decide what it can of the `remaining` revisions that `screen` has listed.

    They are counted against the state at the batch's start, so that no count waits for the one
    before. The count of revision t is then off by at most t.
    """
    for position in range(remaining):
        drift = scratch.undecided[position]
        t = Word(drift)
        ones = dense_ones(graph.rows, scratch.agent[t] + 0, state)
        scratch.verdict[t] = judge(ones - drift, ones + drift, scratch.low[t], scratch.high[t])
