"""Deciding a revision in constant time, by probing a few random agents.

This is rejection sampling. A round proposes an action by a fair coin, and probes a Poisson(λ)
number of random agents. It fails if one of them is a neighbour playing the other action, and a new
round then begins. If a share q of all agents are such neighbours, the round succeeds with chance
exp(−λq). With λ = βθ for action 1 and β(1 − θ) for action 0, these chances have the odds of the
logit rule, and no other reply can be probed. See "Probing" in docs/performance.md, "Storage and
kernels".

The Poisson number is never drawn. As in Knuth's method, a round starts with a credit of
exp(λ) × `_SPENT`, each step multiplies the credit by a uniform, and the round succeeds once it is
below `_SPENT`. So every step does the same work, and a whole batch can take its steps together.

A ticket packs a revision into one word, so that a list of revisions is cheap to shorten:

    bits 32 to 62   the agent
    bits 16 to 31   its block
    bits 2 to 15    the revision's slot in the batch
    bits 0 and 1    the proposed action, and in the end the verdict
"""

import math

import numpy as np

from abm.kernels.intrinsics import LANES, arrays_are_distinct, scalar_load, stop_requested
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import COUNT, PENDING_WORDS, REPLAY, Array, Graph, Probing, Scratch
from abm.kernels.links import bit, block_at
from abm.kernels.streams import Word, below, draw, pair_hash, uniform

# With `_SPENT` this low, exp(λ) × `_SPENT` is a finite float for every λ up to MAX_PROBES.
MAX_PROBES = 1300.0
LOG_SPENT = -MAX_PROBES / 2
_SPENT = math.exp(LOG_SPENT)
# Agents that agree in these bits share a bit of `pending`. At worst that costs a needless replay.
_PENDING_MASK = PENDING_WORDS * 64 - 1

_VERDICT_BITS = 3  # the mask of a ticket's two lowest bits
_AGENT, _BLOCK, _SLOT = range(3)  # the fields that `_unpack` returns


@inlined
def _ticket(i: int, block: int, slot: int) -> int:
    """Return the ticket of a revision by agent i, with its two lowest bits at 0."""
    return (i << 32) | (block << 16) | (slot << 2)


@inlined
def _unpack(ticket: int) -> tuple[int, int, int]:
    """Return a ticket's agent, block and slot."""
    return (ticket >> 32) & 0x7FFFFFFF, (ticket >> 16) & 0xFFFF, (ticket >> 2) & 0x3FFF


@inlined
def _probed_agent(key: Word, step: int, revision: int, n: int) -> int:
    """Return the random agent that a revision probes in this step."""
    return below(draw(draw(key, 2 * step), revision), n)


@inlined
def _step_word(key: Word, step: int, revision: int) -> Word:
    """Return a step's random word. Its lowest bit proposes an action; the rest spends credit."""
    return draw(draw(key, 2 * step + 1), revision)


@inlined
def _fresh_credit(probing: Probing, ticket: int, word: Word) -> float:
    """Return the credit of a new round for the action that this word proposes."""
    return float(probing.allowance[Word(_unpack(ticket)[_BLOCK]), word & Word(1)])


@inlined
def _spend(
    ticket: int, credit: float, restart: bool, word: Word, fresh_credit: float
) -> tuple[int, float]:
    """Return the ticket and the credit after a step, which begins a new round if `restart`."""
    action = int(np.int64(word) & 1) if restart else ticket & 1
    new_ticket = (ticket & ~_VERDICT_BITS) | action
    return new_ticket, (fresh_credit if restart else credit) * uniform(word)


@inlined
def _is_linked(graph: Graph, ticket: int, j: int, limit: int) -> bool:
    """Return whether the ticket's agent is linked to agent j, given the limit of their blocks."""
    i = _unpack(ticket)[_AGENT]
    return (pair_hash(graph.keys[0], graph.keys[1], i, j) < limit) & (i != j)


@inner
def replay(graph: Graph, probing: Probing, i: int, state: Array, key: Word, revision: int) -> int:
    """Return agent i's new action by probing the live state, or COUNT once patience has run out.

    This is the method in its plain form. `probe_ahead` does the same for a whole batch.
    """
    block = block_at(graph.starts, i)
    credit = 0.0
    failed = True  # so that the first step begins a round
    step = 0
    ticket = _ticket(i, block, 0)
    while True:
        word = _step_word(key, step, revision)
        ticket, credit = _spend(ticket, credit, failed, word, _fresh_credit(probing, ticket, word))
        if credit < _SPENT:
            return ticket & 1
        step += 1
        j = _probed_agent(key, step, revision, graph.n)
        linked = _is_linked(graph, ticket, j, graph.limits[block, block_at(graph.starts, j)])
        failed = linked & (bit(state, j) != (ticket & 1))
        # Rounds are memoryless, so giving up between two of them leaves the law as it is.
        if failed & (step >= probing.patience):
            return COUNT


@inlined
def _blocks_of(starts: Array, agents: Array, blocks: Array, size: int) -> None:
    """Fill `blocks` for the first `size` agents, by a vectorised pass per border between blocks.

    The first pass overwrites what was there, so it is made even if there is only one block.
    """
    for k in range(1, max(len(starts) - 1, 2)):
        start = np.uint32(starts[k])
        for t in range(size):
            blocks[t] = (blocks[t] if k > 1 else 0) + (agents[t] >= start)


@inlined
def _keep_undecided(scratch: Scratch, probing: Probing, size: int) -> int:
    """Move the revisions that have credit left to the front, and return their number.

    To save a branch, every ticket is copied and has its verdict noted. For a revision that goes
    on, a later call overwrites that verdict.
    """
    kept = 0
    for t in range(size):
        ticket = scratch.undecided[t]
        credit = probing.credit[t]
        scratch.verdict[_unpack(ticket)[_SLOT]] = ticket & _VERDICT_BITS
        scratch.undecided[Word(kept)] = ticket
        probing.credit[Word(kept)] = credit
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
    """Give a whole batch its verdicts, probing a step at a time against the state at its start.

    A revision that meets a neighbour who is itself in the batch is marked for `replay`, which
    uses the same random numbers. So the outcome is that of revising one by one.
    """
    arrays_are_distinct()
    agent = scratch.agent
    tickets = scratch.undecided
    credits = probing.credit
    pending = probing.pending
    probed = probing.probed
    blocks = probing.probed_block
    words = probing.word
    fresh_credits = probing.fresh_credit
    found = probing.found

    # Step 0 marks the batch's agents as pending, and begins each revision's first round.
    _blocks_of(graph.starts, agent, blocks, size)
    for t in range(size):
        first_ticket = _ticket(int(agent[t]), int(blocks[t]), t)
        first_word = _step_word(key, 0, first + t)
        tickets[t] = first_ticket
        words[t] = first_word
    for t in range(size):
        pending[(agent[t] & _PENDING_MASK) >> 6] |= Word(1) << Word(agent[t] & 63)
        fresh_credits[t] = _fresh_credit(probing, scalar_load(tickets, t), words[t])
    for t in range(size):
        tickets[t], credits[t] = _spend(tickets[t], 0.0, True, words[t], fresh_credits[t])

    remaining = _keep_undecided(scratch, probing, size)
    step = 0
    while remaining and not stop_requested(signal):
        step += 1
        # Whole vectors are faster than a scalar tail. What the spare lanes compute is never used.
        padded = min((remaining + (LANES - 1)) & ~(LANES - 1), len(tickets))
        # Draw the step's random numbers (vectorised). Both are made before either is stored, so
        # that their instructions interleave.
        for t in range(padded):
            revision = first + _unpack(tickets[t])[_SLOT]
            other = _probed_agent(key, step, revision, graph.n)
            word = _step_word(key, step, revision)
            probed[t] = other
            words[t] = word
        _blocks_of(graph.starts, probed, blocks, remaining)
        # Look up all that the step needs from tables (not vectorised).
        for t in range(remaining):
            j = int(scalar_load(probed, t))
            ticket = tickets[t]
            limit = graph.limits[Word(_unpack(ticket)[_BLOCK]), blocks[t]]
            found[t] = (limit << 2) | (bit(pending, j & _PENDING_MASK) << 1) | bit(state, j)
            fresh_credits[t] = _fresh_credit(probing, ticket, words[t])
        # Hash each pair, and then go on with the round, begin a new one or give up (vectorised).
        for t in range(padded):
            linked = _is_linked(graph, tickets[t], int(probed[t]), found[t] >> 2)
            plays_other_action = ((found[t] ^ tickets[t]) & 1) == 1
            failed = linked & plays_other_action
            is_pending = (found[t] & 2) == 2
            stale = linked & is_pending
            gives_up = stale | (failed & (step >= probing.patience))
            ticket, credit = _spend(tickets[t], credits[t], failed, words[t], fresh_credits[t])
            fallback = REPLAY if stale else COUNT
            tickets[t] = ((ticket & ~_VERDICT_BITS) | fallback) if gives_up else ticket
            credits[t] = 0.0 if gives_up else credit
        remaining = _keep_undecided(scratch, probing, remaining)

    for t in range(size):
        pending[(agent[t] & _PENDING_MASK) >> 6] = 0
