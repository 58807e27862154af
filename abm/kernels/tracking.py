"""Revisions on a sparse graph, where counts are kept and only a flip visits the neighbours.

The random numbers and thresholds are those of `counting`, so the run is the very same.
"""

import numpy as np

from abm.kernels.counting import CELLS, choose
from abm.kernels.graphs import bit, listed_ones, toggle
from abm.kernels.intrinsics import prefetch
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import Array, Graph, Rule, Scratch, Tracking
from abm.kernels.streams import Word, draw
from meanfield.limit.dynamics import logistic

_OUTGROWS_CACHE = 200_000


def new_tracking(graph: Graph, slope: Array, theta: float) -> Tracking:
    """Agents of one block and degree share their tables."""
    kinds, kind = np.unique(graph.block.astype(np.int64) << 32 | graph.degree, return_inverse=True)
    lengths = (kinds & 0xFFFFFFFF) + 1
    firsts = np.cumsum(lengths) - lengths
    count = np.arange(lengths.sum()) - np.repeat(firsts, lengths)
    surplus = count - theta * np.repeat(lengths - 1, lengths)
    chance = logistic(np.repeat(slope[kinds >> 32], lengths) * surplus)
    cell = np.minimum(chance * CELLS, CELLS - 1).astype(np.int16)
    return Tracking(
        origin=(2 * firsts[kind]).astype(np.uint32),
        place=np.zeros(graph.n, np.uint32),
        cut=np.column_stack([cell, CELLS - 1 - cell]).ravel(),
        residual=np.column_stack([chance, chance - 1]).ravel(),
    )


@inner
def count_all(graph: Graph, tracking: Tracking, state: Array) -> None:
    for i in range(graph.n):
        tracking.place[i] = tracking.origin[i] + 2 * listed_ones(graph, i, state) + bit(state, i)


@inlined
def _room_to_flip(tracking: Tracking, i: int, cell: int) -> int:
    """Positive if the agent flips, negative if it stays, and 0 if the cell leaves that open."""
    place = tracking.place[i]
    return int(tracking.cut[place]) - (int(cell) ^ (-(int(place) & 1) & (CELLS - 1)))


@inlined
def _fetch_likely_flips(graph: Graph, tracking: Tracking, scratch: Scratch, size: int) -> None:
    """Asked for all at once, the cache misses overlap."""
    for t in range(size):
        prefetch(tracking.place, scratch.agent[t])
    likely = 0
    for t in range(size):
        i = scratch.agent[t]
        scratch.open[Word(likely)] = i
        likely += _room_to_flip(tracking, i, scratch.cell[t]) >= 0
    for k in range(likely):
        i = scratch.open[k]
        first, end = graph.offsets[Word(i)], graph.offsets[Word(i + 1)]
        prefetch(graph.targets, first)
        prefetch(graph.targets, min(first + 16, end - 1))


@inlined
def _tell_neighbours(graph: Graph, place: Array, i: int, step: int) -> None:
    """Eight at a time, adding 0 past the end: a loop of unforeseeable length costs more."""
    position, end = graph.offsets[i], graph.offsets[i + 1]
    while position < end <= len(graph.targets) - 8:
        for k in range(position, position + 8):
            place[graph.targets[Word(k)]] += step if k < end else 0
        position += 8
    for k in range(position, end):
        place[graph.targets[Word(k)]] += step


@inlined
def revise_tracked(
    graph: Graph,
    rule: Rule,
    tracking: Tracking,
    state: Array,
    scratch: Scratch,
    choices: Word,
    first: int,
    size: int,
    ones: int,
) -> tuple[int, int]:
    if len(graph.targets) > _OUTGROWS_CACHE:
        _fetch_likely_flips(graph, tracking, scratch, size)
    area = ones * size
    for t in range(size):
        scratch.change[t] = 0
    for t in range(size):
        i, cell = scratch.agent[t], scratch.cell[t]
        room = _room_to_flip(tracking, i, cell)
        if room < 0:
            continue
        before = int(tracking.place[i]) & 1
        if room == 0:
            count = (int(tracking.place[i]) - int(tracking.origin[i])) >> 1
            field = rule.slope[graph.block[i]] * (count - rule.theta * graph.degree[i])
            if choose(field, cell, draw(choices, first + t)) == before:
                continue
        change = 1 - 2 * before
        toggle(state, i, 1)
        tracking.place[i] += change
        _tell_neighbours(graph, tracking.place, i, 2 * change)
        scratch.change[t], ones, area = change, ones + change, area + change * (size - t)
    return ones, area
