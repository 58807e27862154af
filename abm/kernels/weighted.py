"""Revisions on a network whose links have weights or directions, or whose agents differ in scale.

Each agent's field h_i = g_i Σ_j w_ij (x_j − θ_i) is kept, so a revision only compares it with a
threshold, and a flip visits those who respond to the agent. The random numbers and thresholds are
those of `counting`. See "Kept fields" in docs/performance.md, "Storage and kernels".

A field is changed billions of times, and must not drift. So all terms of one agent's field are
rounded to whole multiples of one power of two, about 10⁻¹⁵ of their total. Every partial sum is
then a floating-point number, and no addition rounds.
"""

from typing import Any

import numpy as np

from abm.kernels.choosing import choose
from abm.kernels.counting import bracket_of
from abm.kernels.intrinsics import as_single, prefetch
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import Array, KeptFields, ReplyTable, Scratch
from abm.kernels.links import bit, toggle
from abm.kernels.reply_tables import widened
from abm.kernels.streams import Word, draw

_ROW = 8  # watchers are visited in whole rows, since a loop of unforeseeable length stalls
_GRID_BITS = 50  # three bits fewer than a float has, which leaves room for the rounding of terms
_SMALLEST_EXPONENT = -900  # keeps the grid above zero
# Longer lists of watchers outgrow the cache, and it then pays to fetch them ahead.
_MAX_CACHED_WATCHERS = 300_000


def new_kept_fields(weights: Any, reply: ReplyTable, slope: Array, theta: Array) -> KeptFields:
    """Return the arrays for a CSR matrix of weights, given each agent's slope g and θ.

    The fields are left at 0, for `sum_all_fields` to fill.
    """
    n = weights.shape[0]
    total_pull = slope * weights.sum(axis=1)
    _, exponents = np.frexp(total_pull)
    grid = np.ldexp(1.0, np.maximum(exponents, _SMALLEST_EXPONENT) - _GRID_BITS)
    links_per_agent = np.diff(weights.indptr)
    steps = np.rint(weights.data * np.repeat(slope / grid, links_per_agent))
    pulls = type(weights)(
        (steps * np.repeat(grid, links_per_agent), weights.indices, weights.indptr), weights.shape
    )
    empty_field = -np.rint(theta * pulls.sum(axis=1) / grid) * grid
    tie_width = reply.tie_tolerance * total_pull
    if reply.tie_tolerance:
        # With thousands of links, rounding them to the grid can move a tie by more than that.
        tie_width = np.maximum(tie_width, (links_per_agent + 1) * grid / 2)

    by_watched = pulls.tocsc()
    watcher_counts = np.diff(by_watched.indptr)
    first_row = np.append(0, np.cumsum(np.maximum((watcher_counts + _ROW - 1) // _ROW, 1)))
    padding_before = _ROW * first_row[:-1] - by_watched.indptr[:-1]
    places = np.arange(by_watched.nnz) + np.repeat(padding_before, watcher_counts)
    # Each column has its own dummy agent, so that no update waits for another.
    watchers = np.tile(np.arange(n, n + _ROW, dtype=np.uint32), first_row[-1])
    watchers[places] = by_watched.indices
    padded_pulls = np.zeros(len(watchers))
    padded_pulls[places] = by_watched.data
    return KeptFields(
        field=np.zeros(n + _ROW),
        empty_field=empty_field,
        tie_width=tie_width,
        brackets=widened(reply.brackets, tie_width.max()),
        first_row=first_row.astype(np.uint32),
        watchers=watchers,
        pulls=padded_pulls,
    )


@inlined
def _tell_watchers(fields: KeptFields, row: int, end_row: int, change: float) -> None:
    """Add `change` times its pull to the field of every watcher in these rows (at least one)."""
    while True:
        for k in range(_ROW):
            place = Word(_ROW * row + k)
            fields.field[fields.watchers[place]] += change * fields.pulls[place]
        row += 1
        if row == end_row:
            break


@inner
def sum_all_fields(fields: KeptFields, state: Array) -> None:
    """Set every agent's field from the state."""
    for i in range(len(fields.empty_field)):
        fields.field[i] = fields.empty_field[i]
    for j in range(len(fields.empty_field)):
        if bit(state, j):
            _tell_watchers(fields, int(fields.first_row[j]), int(fields.first_row[j + 1]), 1.0)


@inlined
def kept_field(fields: KeptFields, i: int) -> float:
    """Return agent i's field, or 0 if only rounding hides a tie."""
    field: float = fields.field[i]
    return 0.0 if abs(field) <= fields.tie_width[i] else field


@inlined
def _bracket(fields: KeptFields, cell: int) -> tuple[Any, Any]:
    """Return a lower and an upper bound on the threshold of a revision in this cell."""
    both = bracket_of(fields.brackets, cell)
    return as_single(np.int32(both)), as_single(np.int32(both >> 32))


@inlined
def _fetch_likely_flips(fields: KeptFields, state: Array, scratch: Scratch, size: int) -> None:
    """Start loading what a batch will need, so that its cache misses overlap in time."""
    for t in range(size):
        prefetch(fields.field, scratch.agent[t])
        prefetch(fields.first_row, scratch.agent[t])
    # Every agent is written to the list, which grows only if it would flip. This saves a branch.
    likely = 0
    for t in range(size):
        i = scratch.agent[t]
        scratch.undecided[Word(likely)] = i
        likely += (fields.field[i] > _bracket(fields, scratch.cell[t])[0]) != bit(state, i)
    for k in range(likely):
        i = scratch.undecided[k]
        first, end = int(fields.first_row[Word(i)]), int(fields.first_row[Word(i + 1)])
        prefetch(fields.watchers, _ROW * first)
        prefetch(fields.watchers, _ROW * end - 1)
        prefetch(fields.pulls, _ROW * first)
        prefetch(fields.pulls, _ROW * first + _ROW)
        prefetch(fields.pulls, _ROW * end - 1)


@inlined
def revise_weighted(
    reply: ReplyTable,
    fields: KeptFields,
    state: Array,
    scratch: Scratch,
    choice_stream: Word,
    first: int,
    size: int,
    ones: int,
) -> tuple[int, int]:
    """Apply revisions `first` … `first + size − 1`, when `ones` agents play 1 before them.

    Return how many play 1 afterwards, and that number summed over the state after each revision.
    """
    if len(fields.watchers) > _MAX_CACHED_WATCHERS:
        _fetch_likely_flips(fields, state, scratch, size)
    # These start as if nobody flipped, so that a revision without a flip has nothing to write.
    area = ones * size
    for t in range(size):
        scratch.change[t] = 0
    for t in range(size):
        i = scratch.agent[t]
        field = fields.field[i]
        low, high = _bracket(fields, scratch.cell[t])
        # The watchers are fetched before the branch, to arrive while a misprediction is undone.
        row, end_row = int(fields.first_row[i]), int(fields.first_row[Word(i + 1)])
        prefetch(fields.watchers, _ROW * row)
        prefetch(fields.pulls, _ROW * row)
        action = int(field > high)
        if action != int(field > low):
            fine_bits = draw(choice_stream, first + t)
            action = choose(reply, kept_field(fields, i), scratch.cell[t], fine_bits)
        change = action - bit(state, i)
        if change == 0:
            continue
        toggle(state, i, 1)
        _tell_watchers(fields, row, end_row, float(change))
        scratch.change[t] = change
        ones = ones + change
        area = area + change * (size - t)
    return ones, area
