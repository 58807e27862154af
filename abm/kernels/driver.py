"""The entry points, and the one loop that applies revisions for every kernel."""

from abm.kernels.block_sums import control_term, count_blocks, credit_blocks
from abm.kernels.counting import count_ahead, count_and_choose, judge, screen
from abm.kernels.intrinsics import peek, popcount
from abm.kernels.jit import entry, inlined, inner
from abm.kernels.layout import (
    AHEAD,
    CONTROLLED,
    COUNT,
    DONE,
    END,
    FAR,
    MEAN,
    PLAYING,
    REPLAY,
    RESIDUAL,
    SEEN,
    Array,
    Graph,
    Probing,
    Records,
    Rule,
    Scratch,
    Start,
    Tracking,
)
from abm.kernels.links import (
    bit,
    define,
    dense_ones,
    fill_rows,
    listed_ones,
    skip_links,
    toggle,
)
from abm.kernels.picking import pick_by_rate, pick_evenly
from abm.kernels.probing import probe_ahead, replay
from abm.kernels.streams import CHOICES, PROBES, START, Word, draw, uniform
from abm.kernels.tracking import count_all, revise_tracked


@inlined
def _play(state: Array, scratch: Scratch, t: int, action: int) -> int:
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
    """Apply revisions `first` … `first + size − 1`.

    `ones` agents play 1 before. Returns how many do after, and that number summed over revisions.
    """
    agent, verdict, low, high = scratch.agent, scratch.verdict, scratch.low, scratch.high
    probe_key = draw(key, PROBES)
    screened = probing is None and len(graph.degree) > 0
    if probing is not None:
        probe_ahead(graph, probing, state, scratch, size, probe_key, first, signal)
    elif screened:
        left = screen(graph, rule, scratch, size, ones)
        if rule.method == AHEAD:
            count_ahead(graph, state, scratch, left)

    area, t = 0, 0
    while t < size:
        # This tight loop runs until it meets a revision that needs more care.
        action = COUNT
        while t < size:
            action = verdict[Word(t)]
            if action >= REPLAY:
                break
            ones += _play(state, scratch, t, action)
            area, t = area + ones, t + 1
        if t == size:
            break
        i = agent[Word(t)] + 0  # as a 64-bit number, so that its callees are compiled once
        if screened:
            count = dense_ones(graph.rows, i, state)
            action = judge(count, count, low[Word(t)], high[Word(t)])
        if probing is not None and action == REPLAY:
            action = replay(graph, probing, i, state, probe_key, first + t)
        if action == COUNT:
            if peek(signal):
                break
            fine = draw(draw(key, CHOICES), first + t)
            action = count_and_choose(graph, rule, i, state, scratch.cell[t], fine)
        ones += _play(state, scratch, t, action)
        area, t = area + ones, t + 1
    return ones, area


@inner
def _toss(graph: Graph, start: Start, key: Word, state: Array) -> None:
    for w in range(len(state)):
        state[w] = 0
    stream, block = draw(key, START), 0
    for i in range(graph.n):
        if len(graph.block):
            block = graph.block[i]
        else:
            while i >= graph.starts[block + 1]:
                block += 1
        toggle(
            state,
            i,
            int(uniform(draw(stream, i)) < start.shares[i if start.shares_by_agent else block]),
        )


@inner
def _close_interval(
    graph: Graph,
    rule: Rule,
    tracking: Tracking | None,
    scratch: Scratch,
    records: Records,
    r: int,
    interval: int,
    revisions: int,
    state: Array,
    ones: int,
    signal: Array,
) -> None:
    """Record what is wanted of an interval of the horizon."""
    sums = records.by_block[r]
    for k in range(sums.shape[1]):
        sums[PLAYING, k] += scratch.area[k] / (revisions + 1)
        sums[SEEN, k] += scratch.playing[k]
    if len(rule.control):
        term = control_term(graph, rule, tracking, state, sums[RESIDUAL], signal)
        records.traces[r, interval, CONTROLLED] = (ones + term) / graph.n
    for i in range(len(records.tallies)):
        records.tallies[i] += bit(state, i)
    for w in range(records.snapshots.shape[2]):
        records.snapshots[r, interval - records.watch_from, w] = state[w]


@entry
def run(
    graph: Graph,
    rule: Rule,
    probing: Probing | None,
    tracking: Tracking | None,
    start: Start,
    scratch: Scratch,
    keys: Array,
    first: int,
    counts: Array,
    states: Array,
    records: Records,
    signal: Array,
) -> None:
    """Run R replicates through T intervals, with `counts` (R, T) revisions in each.

    Revisions are numbered from `first`. Fills `states` (R, words) and `records`. Batches end early
    wherever something is to be recorded, which changes no revision.
    """
    n, blocks = graph.n, records.by_block.shape[2]
    for r in range(len(keys)):
        key, state, marks = keys[r], states[r], records.marks[r]
        if start.fresh_graph:
            define(graph, key, start.cumulative_masses)
            fill_rows(graph, 0, graph.rows, graph.degree, signal)
        if start.fresh_state:
            _toss(graph, start, key, state)
        if tracking is not None:
            count_all(graph, tracking, state)
        for k in range(len(graph.starts)):
            records.starts[r, k] = graph.starts[k]
        ones, done, mark, floor, level = 0, first, 0, records.floor, records.level
        for w in range(len(state)):
            ones += popcount(state[w])
        for interval in range(counts.shape[1]):
            # Given their number, revisions fall uniformly in the interval, so each of the states
            # between them is expected to last equally long.
            total, end = float(ones), done + counts[r, interval]
            by_block = blocks > 0 and interval >= records.watch_from
            if by_block and interval == records.watch_from:
                count_blocks(graph, state, scratch.playing)
            for k in range(blocks):
                scratch.area[k] = scratch.playing[k] * (counts[r, interval] + 1)
            while True:
                while mark < len(marks) and marks[mark] == done:
                    records.marked[r, mark], mark = ones / n, mark + 1
                if not floor < ones < level:
                    records.passed[r], floor, level = done, -FAR, FAR
                    end = done if records.halts else end
                size = min(rule.batch, end - done, level - ones, ones - floor)
                if not size:
                    break
                if mark < len(marks):
                    size = min(size, marks[mark] - done)
                if len(rule.clocks):
                    pick_by_rate(rule, scratch, key, done, size)
                else:
                    pick_evenly(scratch, n, key, done, size)
                if tracking is None:
                    ones, area = _revise(
                        graph, rule, probing, state, scratch, key, done, size, ones, signal
                    )
                else:
                    ones, area = revise_tracked(
                        graph, rule, tracking, state, scratch, draw(key, CHOICES), done, size, ones
                    )
                if peek(signal):
                    return
                total, done = total + area, done + size
                signal[DONE] += size
                if by_block:
                    credit_blocks(graph, scratch, size, end - done)
            revisions = counts[r, interval]
            records.traces[r, interval, MEAN] = total / (revisions + 1) / n
            records.traces[r, interval, END] = ones / n
            if interval >= records.watch_from:
                _close_interval(
                    graph,
                    rule,
                    tracking,
                    scratch,
                    records,
                    r,
                    interval,
                    revisions,
                    state,
                    ones,
                    signal,
                )


@entry
def draws(keys: Array, first: int, out: Array) -> None:
    """out[r, t] is element `first + t` of the stream keys[r]."""
    for r in range(len(keys)):
        for t in range(out.shape[1]):
            out[r, t] = draw(keys[r], first + t)


@entry
def begin(graph: Graph, start: Start, key: Word, state: Array) -> None:
    """Define a graph and toss a state as `run` would, without storing links or revising."""
    if start.fresh_graph:
        define(graph, key, start.cumulative_masses)
    if start.fresh_state:
        _toss(graph, start, key, state)


@entry
def hash_rows(graph: Graph, first: int, rows: Array, degree: Array, signal: Array) -> None:
    fill_rows(graph, first, rows, degree, signal)


@entry
def thin_links(graph: Graph, chances: Array, signal: Array) -> None:
    skip_links(graph, chances, signal)


@entry
def links_of_players(graph: Graph, state: Array) -> tuple[int, int]:
    """Summed over the agents playing 1: their neighbours playing 1, and all their neighbours."""
    inside, outgoing = 0, 0
    for i in range(graph.n):
        if bit(state, i):
            inside += (
                dense_ones(graph.rows, i, state)
                if len(graph.rows)
                else listed_ones(graph, i, state)
            )
            outgoing += graph.degree[i]
    return inside, outgoing
