"""The entry points, and the one loop that applies revisions for every kernel."""

import math

from abm.kernels.counting import cell_of, count_ahead, count_and_choose, judge, screen, stored_field
from abm.kernels.graphs import (
    bit,
    define,
    fetch_sparse_row,
    fill_rows,
    skip_links,
    stored_ones,
    toggle,
)
from abm.kernels.intrinsics import peek, popcount
from abm.kernels.jit import entry, inlined, inner
from abm.kernels.layout import (
    AHEAD,
    CONTROLLED,
    COUNT,
    DONE,
    END,
    MEAN,
    REPLAY,
    Array,
    Graph,
    Probing,
    Rule,
    Scratch,
    Start,
)
from abm.kernels.probing import probe_ahead, replay
from abm.kernels.streams import AGENTS, CHOICES, PROBES, START, Word, below, draw, uniform

_CACHED_TARGETS = 200_000


@inlined
def _play(state: Array, i: int, action: int) -> int:
    before = bit(state, i)
    toggle(state, i, action ^ before)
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
    agent_key, probe_key = draw(key, AGENTS), draw(key, PROBES)
    for t in range(size):
        word = draw(agent_key, first + t)
        agent[t], scratch.cell[t], verdict[t] = below(word, graph.n), cell_of(word), COUNT
    screened = probing is None and len(graph.degree) > 0
    if probing is not None:
        probe_ahead(graph, probing, state, scratch, size, probe_key, first, signal)
    elif screened:
        left = screen(graph, rule, scratch, size, ones)
        if rule.method == AHEAD:
            count_ahead(graph, state, scratch, left)
        elif len(graph.targets) > _CACHED_TARGETS:
            # Asked for all at once, the rows' cache misses overlap.
            for position in range(left):
                fetch_sparse_row(graph, agent[scratch.open[position]])

    area, t = 0, 0
    while t < size:
        # This tight loop runs until it meets a revision that needs more care.
        action = COUNT
        while t < size:
            action = verdict[Word(t)]
            if action >= REPLAY:
                break
            ones += _play(state, agent[Word(t)], action)
            area, t = area + ones, t + 1
        if t == size:
            break
        i = agent[Word(t)]
        if screened:
            count = stored_ones(graph, i, state)
            action = judge(count, count, low[Word(t)], high[Word(t)])
        if probing is not None and action == REPLAY:
            action = replay(graph, probing, i, state, probe_key, first + t)
        if action == COUNT:
            if peek(signal):
                break
            fine = draw(draw(key, CHOICES), first + t)
            action = count_and_choose(graph, rule, i, state, scratch.cell[t], fine)
        ones += _play(state, i, action)
        area, t = area + ones, t + 1
    return ones, area


@inner
def _control_term(graph: Graph, rule: Rule, state: Array, signal: Array) -> float:
    """Σ w_i (σ(β_i z_i) − x_i), whose stationary mean is 0."""
    total = 0.0
    for i in range(graph.n):
        if peek(signal):
            break
        field = stored_field(graph, rule, i, state)
        total += rule.control[graph.block[i]] * (1 / (1 + math.exp(-field)) - bit(state, i))
    return total


@inner
def _toss(graph: Graph, shares: Array, key: Word, state: Array) -> None:
    for w in range(len(state)):
        state[w] = 0
    stream, block = draw(key, START), 0
    for i in range(graph.n):
        if len(graph.block):
            block = graph.block[i]
        else:
            while i >= graph.starts[block + 1]:
                block += 1
        toggle(state, i, int(uniform(draw(stream, i)) < shares[block]))


@entry
def run(
    graph: Graph,
    rule: Rule,
    probing: Probing | None,
    start: Start,
    scratch: Scratch,
    keys: Array,
    counts: Array,
    watch_from: int,
    states: Array,
    traces: Array,
    tallies: Array,
    sizes: Array,
    signal: Array,
) -> None:
    """Run R replicates through T intervals, with `counts` (R, T) revisions in each.

    Fills `states` (R, words), `traces` (R, T, 3) with shares playing 1, and the block bounds
    `sizes` (R, K + 1). From interval `watch_from` on it also evaluates the control variate, and
    adds each agent's action to `tallies` (n,) unless that is empty.
    """
    n = graph.n
    for r in range(len(keys)):
        key, state = keys[r], states[r]
        if start.fresh_graph:
            define(graph, key, start.cumulative_masses)
            fill_rows(graph, 0, graph.rows, graph.degree, signal)
        if start.fresh_state:
            _toss(graph, start.shares, key, state)
        for k in range(len(graph.starts)):
            sizes[r, k] = graph.starts[k]
        ones, done = 0, 0
        for w in range(len(state)):
            ones += popcount(state[w])
        for interval in range(counts.shape[1]):
            # Given their number, revisions fall uniformly in the interval, so each of the states
            # between them is expected to last equally long.
            total, end = float(ones), done + counts[r, interval]
            while done < end:
                size = min(rule.batch, end - done)
                ones, area = _revise(
                    graph, rule, probing, state, scratch, key, done, size, ones, signal
                )
                if peek(signal):
                    return
                total, done = total + area, done + size
                signal[DONE] += size
            traces[r, interval, MEAN] = total / (counts[r, interval] + 1) / n
            traces[r, interval, END] = ones / n
            if interval >= watch_from:
                if len(rule.control):
                    term = _control_term(graph, rule, state, signal)
                    traces[r, interval, CONTROLLED] = (ones + term) / n
                for i in range(len(tallies)):
                    tallies[i] += bit(state, i)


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
        _toss(graph, start.shares, key, state)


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
            inside += stored_ones(graph, i, state)
            outgoing += graph.degree[i]
    return inside, outgoing
