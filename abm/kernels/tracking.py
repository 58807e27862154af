"""Revisions on a sparse graph, where counts are kept and only a flip visits the neighbours.

The random numbers and thresholds are those of `counting`, so the run is the very same.
"""

import numpy as np

from abm.kernels.counting import CELLS, choose
from abm.kernels.intrinsics import LANES, prefetch
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import Array, Graph, Rule, Scratch, Tracking
from abm.kernels.links import bit, listed_ones, toggle
from abm.kernels.streams import Word, draw
from meanfield.limit.dynamics import logistic

_OUTGROWS_CACHE = 1_000_000


def new_tracking(graph: Graph, slope: Array, theta: Array) -> Tracking:
    """Agents of one block and degree share their tables."""
    kinds, kind = np.unique(graph.block.astype(np.int64) << 32 | graph.degree, return_inverse=True)
    lengths = (kinds & 0xFFFFFFFF) + 1
    firsts = np.cumsum(lengths) - lengths
    count = np.arange(lengths.sum()) - np.repeat(firsts, lengths)
    surplus = count - np.repeat(theta[kinds >> 32] * (lengths - 1), lengths)
    chance = logistic(np.repeat(slope[kinds >> 32], lengths) * surplus)
    cell = np.minimum(chance * CELLS, CELLS - 1).astype(np.int16)
    narrow = np.uint16 if graph.n <= 2**16 - LANES and lengths.max() <= 2**15 else np.uint32
    offsets = np.append(0, np.cumsum(np.maximum(-(-graph.degree.astype(np.int64) // LANES), 1)))
    targets = np.tile(np.arange(graph.n, graph.n + LANES, dtype=narrow), offsets[-1])
    targets[
        np.arange(len(graph.targets))
        + np.repeat(LANES * offsets[:-1] - graph.offsets[:-1], graph.degree)
    ] = graph.targets
    return Tracking(
        tally=np.zeros(graph.n + LANES, narrow),
        heads=np.column_stack([np.append(2 * firsts[kind], 0), offsets]).astype(np.uint32).ravel(),
        targets=targets,
        cut=np.column_stack([cell, CELLS - 1 - cell]).ravel(),
        residual=np.column_stack([chance, chance - 1]).ravel(),
    )


@inner
def count_all(graph: Graph, tracking: Tracking, state: Array) -> None:
    for i in range(graph.n):
        tracking.tally[i] = 2 * listed_ones(graph, i, state) + bit(state, i)


@inlined
def _room_to_flip(tracking: Tracking, i: int, cell: int) -> int:
    """Positive if the agent flips, negative if it stays, and 0 if the cell leaves that open."""
    tally = tracking.tally[i]
    cut = tracking.cut[tracking.heads[Word(2 * i)] + tally]
    return int(cut) - (int(cell) ^ (-(int(tally) & 1) & (CELLS - 1)))


@inlined
def _rows_of(tracking: Tracking, i: int) -> tuple[int, int]:
    return int(tracking.heads[Word(2 * i + 1)]), int(tracking.heads[Word(2 * i + 3)])


@inlined
def _fetch_likely_flips(tracking: Tracking, scratch: Scratch, size: int) -> None:
    """Asked for all at once, the cache misses overlap."""
    for t in range(size):
        prefetch(tracking.tally, scratch.agent[t])
        prefetch(tracking.heads, 2 * scratch.agent[t])
    likely = 0
    for t in range(size):
        scratch.open[Word(likely)] = i = scratch.agent[t]
        likely += _room_to_flip(tracking, i, scratch.cell[t]) >= 0
    for k in range(likely):
        first, end = _rows_of(tracking, scratch.open[k])
        prefetch(tracking.targets, LANES * first)
        prefetch(tracking.targets, LANES * end - 1)


@inlined
def _tell_neighbours(tracking: Tracking, row: int, end: int, step: int) -> None:
    """Whole rows, since a loop of unforeseeable length stalls the processor."""
    while True:
        for k in range(LANES):
            tracking.tally[tracking.targets[Word(LANES * row + k)]] += step
        row += 1
        if row == end:
            break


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
    if len(tracking.targets) > _OUTGROWS_CACHE:
        _fetch_likely_flips(tracking, scratch, size)
    area = ones * size
    for t in range(size):
        scratch.change[t] = 0
    for t in range(size):
        i, cell = scratch.agent[t], scratch.cell[t]
        room, (row, end) = _room_to_flip(tracking, i, cell), _rows_of(tracking, i)
        prefetch(tracking.targets, LANES * row)
        if room < 0:
            continue
        before = int(tracking.tally[i]) & 1
        if room == 0:
            count = int(tracking.tally[i]) >> 1
            block = graph.block[i]
            field = rule.slope[block] * (count - rule.theta[block] * graph.degree[i])
            if choose(field, cell, draw(choices, first + t)) == before:
                continue
        change = 1 - 2 * before
        toggle(state, i, 1)
        tracking.tally[i] += change
        _tell_neighbours(tracking, row, end, 2 * change)
        scratch.change[t], ones, area = change, ones + change, area + change * (size - t)
    return ones, area
