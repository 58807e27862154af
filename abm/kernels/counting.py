"""Deciding a revision from the count of neighbours that play 1.

An agent plays 1 if a uniform u is below the reply R to its field, slope × (count − θ × degree).
Since R never falls, that says that the count must exceed the threshold

    θ × degree + R⁻¹(u) / slope,

which does not depend on the state. The first ten bits of u, called its cell, bracket the threshold
from a table. So R itself is needed only for the rare count that falls inside the bracket.
See "Counting" in docs/performance.md, "Storage and kernels".
"""

from typing import Any

import numpy as np

from abm.kernels.choosing import choose, field_of
from abm.kernels.intrinsics import arrays_are_distinct, as_single, scalar_load
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import CELLS, COUNT, SURELY_ONE, Array, Graph, Rule, Scratch
from abm.kernels.links import block_at, dense_ones, scan_row
from abm.kernels.streams import Word

# The softness is 1 / slope. These limits keep it finite and above 0 in single precision, so that
# its product with a bracket is never NaN.
MIN_SOFTNESS = 1e-37
MAX_SOFTNESS = 1e30

# Thresholds are in single precision, and are widened by more than its rounding or a tie can hide.
_SLACK_PER_LINK = np.float32(1e-6)


@inlined
def dense_field(graph: Graph, rule: Rule, i: int, state: Array) -> float:
    """Return agent i's field, β_i z_i, in dense storage."""
    return field_of(rule, graph.block[i], dense_ones(graph.rows, i, state), graph.degree[i])


@inlined
def cell_of(word: Word) -> int:
    """Return which of 1,024 equal cells u falls in, from bits that picking the agent leaves."""
    return int(np.int64(word) & (CELLS - 1))


@inlined
def bracket_of(brackets: Array, cell: int) -> int:
    """Return the word that holds both bounds of a cell's bracket; see `layout.ReplyTable`."""
    return np.int64(brackets[Word(cell - SURELY_ONE)])  # type: ignore[return-value]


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
        field = field_of(rule, block_at(graph.starts, i), ones, degree)
    return choose(rule.reply, field, cell, fine_bits)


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
    # All table look-ups come first. Until the last loop, `undecided` holds the cells' brackets.
    for t in range(size):
        i = scalar_load(scratch.agent, t)
        scratch.scales[t] = rule.scales[graph.block[i]]
        degrees[t] = graph.degree[i]
        scratch.undecided[t] = bracket_of(rule.reply.brackets, scratch.cell[t])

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
