"""The kernels that Python calls, and the main loop of a run.

`run` cuts each interval of time into batches of revisions. For each batch it picks the agents,
tosses their trembles, decides as many revisions as it can in a vectorised first pass, and then
applies them all in order. The outcome is that of revising one by one. See docs/model.md, "Finite
networks", for the process.

Throughout, `ones` is the number of agents playing 1, and an `area` is that number summed over
successive states, from which time averages follow.
"""

from abm.kernels.block_sums import control_term, count_blocks, update_block_sums
from abm.kernels.counting import count_ahead, count_and_choose, judge, screen
from abm.kernels.intrinsics import popcount, stop_requested
from abm.kernels.jit import entry, inlined, inner
from abm.kernels.layout import (
    AHEAD,
    CONTROLLED,
    COUNT,
    DONE,
    END,
    MEAN,
    PLAYING,
    REPLAY,
    RESIDUAL,
    SEEN,
    UNREACHABLE,
    Array,
    Graph,
    KeptFields,
    Probing,
    Records,
    Rule,
    Scratch,
    Start,
    Tracking,
)
from abm.kernels.links import (
    bit,
    define_graph,
    dense_ones,
    draw_by_skips,
    fill_rows,
    listed_ones,
    toggle,
)
from abm.kernels.picking import pick_by_rate, pick_evenly
from abm.kernels.probing import probe_ahead, replay
from abm.kernels.streams import CHOICES, PROBES, START, Word, draw, uniform
from abm.kernels.tracking import count_all, revise_tracked
from abm.kernels.trembling import give_trembles_their_verdicts, toss_trembles
from abm.kernels.weighted import revise_weighted, sum_all_fields


@inlined
def _play(state: Array, scratch: Scratch, t: int, action: int) -> int:
    """Give the agent of revision t this action, and return the change in the number playing 1."""
    i = scratch.agent[Word(t)]
    before = bit(state, i)
    toggle(state, i, action ^ before)
    scratch.change[Word(t)] = action - before
    return action - before


@inlined
def _revise(
    graph: Graph,
    rule: Rule,
    probing: Probing | None,
    state: Array,
    scratch: Scratch,
    key: Word,
    first: int,
    size: int,
    ones: int,
    signal: Array,
) -> tuple[int, int]:
    """Apply revisions `first` … `first + size − 1`, in dense or hashed storage.

    `ones` agents play 1 before them. Return how many do afterwards, and that number summed over
    the state after each revision.
    """
    agent = scratch.agent
    verdict = scratch.verdict
    low = scratch.low
    high = scratch.high
    probe_key = draw(key, PROBES)

    # The first pass. A hashed graph that is not probed has none, and all its verdicts stay COUNT.
    screened = probing is None and len(graph.degree) > 0
    if probing is not None:
        probe_ahead(graph, probing, state, scratch, size, probe_key, first, signal)
    elif screened:
        remaining = screen(graph, rule, scratch, size, ones)
        if rule.method == AHEAD:
            count_ahead(graph, state, scratch, remaining)
    if len(rule.tremble) and not screened:
        give_trembles_their_verdicts(scratch.cell, verdict, size)

    area = 0
    t = 0
    while t < size:
        # Decided revisions have a tight loop of their own, free of calls, which runs until it
        # meets a verdict that is not an action.
        action = COUNT
        while t < size:
            action = verdict[Word(t)]
            if action >= REPLAY:
                break
            ones += _play(state, scratch, t, action)
            area = area + ones
            t = t + 1
        if t == size:
            break
        # Revision t is decided on the live state, by the cheapest way that settles it.
        i = agent[Word(t)] + 0  # as a 64-bit number, so that its callees are compiled once
        if screened:
            count = dense_ones(graph.rows, i, state)
            action = judge(count, count, low[Word(t)], high[Word(t)])
        if probing is not None and action == REPLAY:
            action = replay(graph, probing, i, state, probe_key, first + t)
        if action == COUNT:
            if stop_requested(signal):  # a count may take n hashes
                break
            fine_bits = draw(draw(key, CHOICES), first + t)
            action = count_and_choose(graph, rule, i, state, scratch.cell[t], fine_bits)
        ones += _play(state, scratch, t, action)
        area = area + ones
        t = t + 1
    return ones, area


@inner
def _draw_state(graph: Graph, start: Start, key: Word, state: Array) -> None:
    """Fill `state` with independent actions, each 1 with the chance that `start` gives."""
    for w in range(len(state)):
        state[w] = 0
    stream = draw(key, START)
    block = 0
    for i in range(graph.n):
        if len(graph.block):
            block = graph.block[i]
        else:
            while i >= graph.starts[block + 1]:
                block += 1
        coin = uniform(draw(stream, i))
        chance = start.shares[i if start.shares_by_agent else block]
        toggle(state, i, int(coin < chance))


@inner
def _close_interval(
    graph: Graph,
    rule: Rule,
    tracking: Tracking | None,
    fields: KeptFields | None,
    scratch: Scratch,
    records: Records,
    replicate: int,
    interval: int,
    revisions: int,
    state: Array,
    ones: int,
    signal: Array,
) -> None:
    """Record what is wanted at the end of an interval after the burn-in.

    A record that is not wanted has an empty array, so that its loop does nothing.
    """
    sums = records.by_block[replicate]
    for k in range(sums.shape[1]):
        sums[PLAYING, k] += scratch.area[k] / (revisions + 1)
        sums[SEEN, k] += scratch.playing[k]
    if len(rule.control):
        term = control_term(graph, rule, tracking, fields, state, sums[RESIDUAL], signal)
        records.traces[replicate, interval, CONTROLLED] = (ones + term) / graph.n
    for i in range(len(records.tallies)):
        records.tallies[i] += bit(state, i)
    for w in range(records.snapshots.shape[2]):
        records.snapshots[replicate, interval - records.watch_from, w] = state[w]


@entry
def run(
    graph: Graph,
    rule: Rule,
    probing: Probing | None,
    tracking: Tracking | None,
    fields: KeptFields | None,
    start: Start,
    scratch: Scratch,
    keys: Array,
    first: int,
    counts: Array,
    states: Array,
    records: Records,
    signal: Array,
) -> None:
    """Run R replicates, one per key, through T intervals with `counts` (R, T) revisions in each.

    Revisions are numbered from `first`. The results go into `states` (R, words) and `records`.
    Batches end early wherever something is to be recorded, which changes no revision.

    Numba compiles one version for each of `probing`, `tracking` and `fields` being None or not, and
    drops the branches that this rules out.
    """
    n = graph.n
    blocks = records.by_block.shape[2]  # 0 unless sums by block are wanted
    for replicate in range(len(keys)):
        key = keys[replicate]
        state = states[replicate]
        marks = records.marks[replicate]
        if start.fresh_graph:
            define_graph(graph, key, start.cumulative_masses)
            fill_rows(graph, 0, graph.rows, graph.degree, signal)
        if start.fresh_state:
            _draw_state(graph, start, key, state)
        if tracking is not None:
            count_all(graph, tracking, state)
        if fields is not None:
            sum_all_fields(fields, state)
        for k in range(len(graph.starts)):
            records.starts[replicate, k] = graph.starts[k]

        ones = 0
        done = first  # the number of the next revision
        next_mark = 0
        floor = records.floor
        level = records.level
        for w in range(len(state)):
            ones += popcount(state[w])

        for interval in range(counts.shape[1]):
            # Given their number, revisions fall uniformly in the interval, so each of the states
            # between them is expected to last equally long.
            interval_area = float(ones)
            end = done + counts[replicate, interval]
            by_block = blocks > 0 and interval >= records.watch_from
            if by_block and interval == records.watch_from:
                count_blocks(graph, state, scratch.playing)
            # A block's area starts as if nobody flipped, and is then corrected batch by batch.
            for k in range(blocks):
                scratch.area[k] = scratch.playing[k] * (counts[replicate, interval] + 1)

            while True:
                while next_mark < len(marks) and marks[next_mark] == done:
                    records.marked[replicate, next_mark] = ones / n
                    next_mark = next_mark + 1
                if not floor < ones < level:
                    records.passed[replicate] = done
                    # Only the first passage counts, so the bounds are moved out of reach.
                    floor = -UNREACHABLE
                    level = UNREACHABLE
                    end = done if records.halts else end
                # A revision changes `ones` by at most 1, so no passage falls inside this batch.
                size = min(rule.batch, end - done, level - ones, ones - floor)
                if not size:
                    break
                if next_mark < len(marks):
                    size = min(size, marks[next_mark] - done)

                if len(rule.clocks):
                    pick_by_rate(rule, scratch, key, done, size)
                else:
                    pick_evenly(scratch, n, key, done, size)
                if len(rule.tremble):
                    toss_trembles(graph, rule.tremble, scratch, key, done, size)
                if fields is not None:
                    ones, area = revise_weighted(
                        rule.reply, fields, state, scratch, draw(key, CHOICES), done, size, ones
                    )
                elif tracking is None:
                    ones, area = _revise(
                        graph, rule, probing, state, scratch, key, done, size, ones, signal
                    )
                else:
                    ones, area = revise_tracked(
                        graph, rule, tracking, state, scratch, draw(key, CHOICES), done, size, ones
                    )
                if stop_requested(signal):
                    return
                interval_area = interval_area + area
                done = done + size
                signal[DONE] += size
                if by_block:
                    update_block_sums(graph, scratch, size, end - done)

            revisions = counts[replicate, interval]
            records.traces[replicate, interval, MEAN] = interval_area / (revisions + 1) / n
            records.traces[replicate, interval, END] = ones / n
            if interval >= records.watch_from:
                _close_interval(
                    graph,
                    rule,
                    tracking,
                    fields,
                    scratch,
                    records,
                    replicate,
                    interval,
                    revisions,
                    state,
                    ones,
                    signal,
                )


@entry
def draws(keys: Array, first: int, out: Array) -> None:
    """Set out[r, t] to element `first + t` of the stream with the key keys[r]."""
    for r in range(len(keys)):
        for t in range(out.shape[1]):
            out[r, t] = draw(keys[r], first + t)


@entry
def begin(graph: Graph, start: Start, key: Word, state: Array) -> None:
    """Define a graph and draw a state as `run` would, without storing links or revising."""
    if start.fresh_graph:
        define_graph(graph, key, start.cumulative_masses)
    if start.fresh_state:
        _draw_state(graph, start, key, state)


@entry
def hash_rows(graph: Graph, first: int, rows: Array, degree: Array, signal: Array) -> None:
    """Store adjacency rows and degrees. This lets Python call `links.fill_rows`."""
    fill_rows(graph, first, rows, degree, signal)


@entry
def draw_thin_graph(graph: Graph, chances: Array, signal: Array) -> None:
    """Draw a thin graph. This lets Python call `links.draw_by_skips`."""
    draw_by_skips(graph, chances, signal)


@entry
def link_counts_of_stag_players(graph: Graph, state: Array) -> tuple[int, int]:
    """Return two sums over the agents playing 1: of their neighbours playing 1, and of degrees."""
    neighbours_playing = 0
    total_degree = 0
    for i in range(graph.n):
        if bit(state, i):
            neighbours_playing += (
                dense_ones(graph.rows, i, state)
                if len(graph.rows)
                else listed_ones(graph, i, state)
            )
            total_degree += graph.degree[i]
    return neighbours_playing, total_degree
