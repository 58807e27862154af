"""Deciding a revision in constant time, by probing a few random agents (docs/performance.md).

A round proposes an action by a fair coin and probes a Poisson(λ) number of agents. It fails if one
of them is a neighbour playing the other action. The Poisson number is never drawn: a round starts
with a credit of exp(λ) × SPENT, each step multiplies it by a uniform, and the round succeeds once
it is below SPENT.
"""

import math

import numpy as np

from abm.kernels.intrinsics import arrays_are_distinct, one_by_one, peek
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import COUNT, PENDING_WORDS, REPLAY, Array, Graph, Probing, Scratch
from abm.kernels.links import bit, block_at
from abm.kernels.streams import Word, below, draw, pair_hash, uniform

# With the floor this low, exp(λ) × SPENT is a finite float for every λ up to MAX_PROBES.
MAX_PROBES = 1300.0
LOG_SPENT = -MAX_PROBES / 2
_SPENT = math.exp(LOG_SPENT)
_PENDING_MASK = PENDING_WORDS * 64 - 1


@inlined
def _ticket(i: int, block: int, slot: int) -> int:
    """A revision in one word. Its two lowest bits hold the proposed action, or the verdict."""
    return (i << 32) | (block << 16) | (slot << 2)


@inlined
def _read(ticket: int) -> tuple[int, int, int]:
    return (ticket >> 32) & 0x7FFFFFFF, (ticket >> 16) & 0xFFFF, (ticket >> 2) & 0x3FFF


@inlined
def _probed(key: Word, step: int, revision: int, n: int) -> int:
    return below(draw(draw(key, 2 * step), revision), n)


@inlined
def _spent(key: Word, step: int, revision: int) -> Word:
    """The word behind a step: its lowest bit proposes an action, and the rest spends credit."""
    return draw(draw(key, 2 * step + 1), revision)


@inlined
def _fresh_credit(probing: Probing, ticket: int, word: Word) -> float:
    return float(probing.allowance[Word(_read(ticket)[1]), word & Word(1)])


@inlined
def _step(ticket: int, credit: float, restart: bool, word: Word, fresh: float) -> tuple[int, float]:
    """Spend some credit, on a new round with a new proposal if `restart`."""
    action = int(np.int64(word) & 1) if restart else ticket & 1
    return (ticket & ~3) | action, (fresh if restart else credit) * uniform(word)


@inlined
def _is_linked(graph: Graph, ticket: int, j: int, limit: int) -> bool:
    i = _read(ticket)[0]
    return (pair_hash(graph.keys[0], graph.keys[1], i, j) < limit) & (i != j)


@inner
def replay(graph: Graph, probing: Probing, i: int, state: Array, key: Word, revision: int) -> int:
    """One revision against the live state: the action, or COUNT once patience has run out."""
    block, credit, failed, step = block_at(graph.starts, i), 0.0, True, 0
    ticket = _ticket(i, block, 0)
    while True:
        word = _spent(key, step, revision)
        ticket, credit = _step(ticket, credit, failed, word, _fresh_credit(probing, ticket, word))
        if credit < _SPENT:
            return ticket & 1
        step += 1
        j = _probed(key, step, revision, graph.n)
        linked = _is_linked(graph, ticket, j, graph.limits[block, block_at(graph.starts, j)])
        failed = linked & (bit(state, j) != ticket & 1)
        # Rounds are memoryless, so giving up between two of them leaves the law as it is.
        if failed & (step >= probing.patience):
            return COUNT


@inlined
def _blocks_of(starts: Array, agents: Array, blocks: Array, size: int) -> None:
    for k in range(1, max(len(starts) - 1, 2)):
        start = np.uint32(starts[k])
        for t in range(size):
            blocks[t] = (blocks[t] if k > 1 else 0) + (agents[t] >= start)


@inlined
def _keep_open(scratch: Scratch, probing: Probing, size: int) -> int:
    """Note every verdict so far, and move the revisions with credit left to the front."""
    kept = 0
    for t in range(size):
        ticket, credit = scratch.open[t], probing.credit[t]
        scratch.verdict[_read(ticket)[2]] = ticket & 3
        scratch.open[Word(kept)], probing.credit[Word(kept)] = ticket, credit
        kept += credit >= _SPENT
    return kept


@inner
def probe_ahead(
    graph: Graph,
    probing: Probing,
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
    arrays_are_distinct()
    agent, tickets, credits, pending = scratch.agent, scratch.open, probing.credit, probing.pending
    other, blocks, words = probing.other, probing.other_block, probing.word
    fresh, found = probing.fresh, probing.found
    _blocks_of(graph.starts, agent, blocks, size)
    for t in range(size):
        tickets[t], words[t] = _ticket(int(agent[t]), int(blocks[t]), t), _spent(key, 0, first + t)
    for t in range(size):
        pending[(agent[t] & _PENDING_MASK) >> 6] |= Word(1) << Word(agent[t] & 63)
        fresh[t] = _fresh_credit(probing, one_by_one(tickets, t), words[t])
    for t in range(size):
        tickets[t], credits[t] = _step(tickets[t], 0.0, True, words[t], fresh[t])

    left, step = _keep_open(scratch, probing, size), 0
    while left and not peek(signal):
        step += 1
        # Whole vectors are faster than a scalar tail; the spare lanes redo closed revisions.
        lanes = min((left + 7) & ~7, len(tickets))
        for t in range(lanes):
            revision = first + _read(tickets[t])[2]
            other[t], words[t] = _probed(key, step, revision, graph.n), _spent(key, step, revision)
        _blocks_of(graph.starts, other, blocks, left)
        for t in range(left):
            j, ticket = int(one_by_one(other, t)), tickets[t]
            limit = graph.limits[Word(_read(ticket)[1]), blocks[t]]
            found[t] = limit << 2 | bit(pending, j & _PENDING_MASK) << 1 | bit(state, j)
            fresh[t] = _fresh_credit(probing, ticket, words[t])
        for t in range(lanes):
            linked = _is_linked(graph, tickets[t], int(other[t]), found[t] >> 2)
            failed, stale = (
                linked & ((found[t] ^ tickets[t]) & 1 == 1),
                linked & (found[t] & 2 == 2),
            )
            closed = stale | (failed & (step >= probing.patience))
            ticket, credit = _step(tickets[t], credits[t], failed, words[t], fresh[t])
            tickets[t] = (ticket & ~3) | (REPLAY if stale else COUNT) if closed else ticket
            credits[t] = 0.0 if closed else credit
        left = _keep_open(scratch, probing, left)

    for t in range(size):
        pending[(agent[t] & _PENDING_MASK) >> 6] = 0
