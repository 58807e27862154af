"""Deciding a revision in constant time, by probing a few random agents (docs/performance.md).

A round proposes an action by a fair coin and probes a Poisson(λ) number of agents. It fails if one
of them is a neighbour playing the other action. The Poisson number is never drawn: a round starts
with a credit of exp(λ) × SPENT, each step multiplies it by a uniform, and the round succeeds once
it is below SPENT.
"""

import math

import numpy as np

from abm.kernels.graphs import bit, block_at
from abm.kernels.intrinsics import peek, select
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import COUNT, PENDING_WORDS, REPLAY, Array, Graph, Rule, Scratch
from abm.kernels.streams import Word, below, draw, pair_hash, uniform

# With the floor this low, exp(λ) × SPENT is a finite float for every λ up to MAX_PROBES.
MAX_PROBES = 1300.0
LOG_SPENT = -MAX_PROBES / 2
_SPENT = math.exp(LOG_SPENT)
_PENDING_MASK = PENDING_WORDS * 64 - 1


@inlined
def _draws(key: Word, step: int, revision: int, n: int) -> tuple[int, int, float]:
    """A step's probed agent, its coin and its uniform."""
    word = draw(draw(key, 2 * step), revision)
    coin = int(np.int64(word) & 1)
    return below(word, n), coin, uniform(draw(draw(key, 2 * step + 1), revision))


@inner
def replay(graph: Graph, rule: Rule, i: int, state: Array, key: Word, revision: int) -> int:
    """One revision against the live state: the action, or COUNT once patience has run out."""
    block, step = block_at(graph.starts, i), 0
    _, action, spend = _draws(key, step, revision, graph.n)
    credit = rule.credit[block, action] * spend
    while credit >= _SPENT:
        step += 1
        j, coin, spend = _draws(key, step, revision, graph.n)
        limit = graph.limits[block, block_at(graph.starts, j)]
        linked = (pair_hash(graph.keys[0], graph.keys[1], i, j) < limit) & (j != i)
        if linked & (bit(state, j) != action):
            # Rounds are memoryless, so giving up between two of them leaves the law as it is.
            if step >= rule.patience:
                return COUNT
            action, credit = coin, rule.credit[block, coin]
        credit *= spend
    return action


@inlined
def _ticket(i: int, block: int, slot: int, action: int) -> int:
    """An open revision in one word, so that dropping the closed ones moves little."""
    return (i << 32) | (block << 17) | (slot << 1) | action


@inlined
def _read(ticket: int) -> tuple[int, int, int, int]:
    return (ticket >> 32) & 0x7FFFFFFF, (ticket >> 17) & 0x7FFF, (ticket >> 1) & 0xFFFF, ticket & 1


@inlined
def _blocks_of(starts: Array, agents: Array, blocks: Array, size: int) -> None:
    for t in range(size):
        blocks[t] = 0
    for k in range(1, len(starts) - 1):
        start = np.uint32(starts[k])
        for t in range(size):
            blocks[t] += agents[t] >= start


@inner
def probe_ahead(
    graph: Graph,
    rule: Rule,
    state: Array,
    scratch: Scratch,
    size: int,
    key: Word,
    first: int,
    signal: Array,
) -> None:
    """Probe for a whole batch at once, a step at a time, against the state at its start.

    A revision that meets a neighbour who is itself in the batch is marked for `replay`, which
    uses the same random numbers. So the outcome is that of revising one by one.
    """
    n, first_key, second_key = graph.n, graph.keys[0], graph.keys[1]
    tickets, credits, pending = scratch.open, scratch.credit.view(np.float64), scratch.pending
    other, other_block, link, spends = scratch.other, scratch.other_block, scratch.link, scratch.spend

    _blocks_of(graph.starts, scratch.agent, other_block, size)
    for t in range(size):
        _, coin, spends[t] = _draws(key, 0, first + t, n)
        link[t] = _ticket(int(scratch.agent[t]), int(other_block[t]), t, coin)
    left = 0
    for t in range(size):
        i, block, _, action = _read(link[t])
        pending[(i & _PENDING_MASK) >> 6] |= Word(1) << Word(i & 63)
        credit = rule.credit[block, action] * spends[t]
        scratch.verdict[t] = action
        tickets[Word(left)], credits[Word(left)] = link[t], credit
        left += credit >= _SPENT

    step = 0
    while left and not peek(signal):
        step += 1
        for t in range(left):
            i, _, slot, _ = _read(tickets[t])
            j, coin, spends[t] = _draws(key, step, first + slot, n)
            other[t] = j
            hashed = pair_hash(first_key, second_key, i, j) | (int(i == j) << 53)
            link[t] = (hashed << 1) | coin
        _blocks_of(graph.starts, other, other_block, left)
        kept, impatient = 0, step >= rule.patience
        for t in range(left):
            ticket, j = tickets[t], other[t]
            _, block, slot, action = _read(ticket)
            linked = (link[t] >> 1) < graph.limits[block, other_block[t]]
            failed = linked & (bit(state, j) != action)
            chosen = select(failed, link[t] & 1, action)
            held = select(failed, rule.credit.view(np.int64)[block, chosen], scratch.credit[t])
            credit = np.int64(held).view(np.float64) * spends[t]
            stale = linked & (bit(pending, j & _PENDING_MASK) == 1)
            if stale | (failed & impatient):
                scratch.verdict[slot] = REPLAY if stale else COUNT
                continue
            scratch.verdict[slot] = chosen
            tickets[Word(kept)], credits[Word(kept)] = ticket ^ action ^ chosen, credit
            kept += credit >= _SPENT
        left = kept

    for t in range(size):
        pending[(scratch.agent[t] & _PENDING_MASK) >> 6] = 0
