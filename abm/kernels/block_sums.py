"""What a run keeps besides the overall share: sums by block, and the control variate."""

import numpy as np

from abm.kernels.choosing import reply_chance
from abm.kernels.counting import dense_field
from abm.kernels.intrinsics import scalar_load, stop_requested
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import Array, Graph, KeptFields, Rule, Scratch, Tracking
from abm.kernels.links import bit, block_at
from abm.kernels.weighted import kept_field

# Up to this many blocks, a vectorised pass per block beats one plain pass over the batch.
_FEW_BLOCKS = 4


@inlined
def _block_of(graph: Graph, i: int) -> int:
    """Return agent i's block, in any storage."""
    return int(graph.block[i]) if len(graph.block) else block_at(graph.starts, i)


@inner
def count_blocks(graph: Graph, state: Array, playing: Array) -> None:
    """Fill `playing` with the number of agents that play 1 in each block."""
    for k in range(len(playing)):
        playing[k] = 0
    for i in range(graph.n):
        playing[_block_of(graph, i)] += bit(state, i)


@inner
def update_block_sums(graph: Graph, scratch: Scratch, size: int, later: int) -> None:
    """Add the changes of a batch of `size` revisions to `scratch.playing` and `scratch.area`.

    `later` revisions of the interval follow the batch. So the change made by revision t lasts for
    `later + size − t` states, and counts that often in the area.
    """
    agent = scratch.agent
    change = scratch.change
    playing = scratch.playing
    area = scratch.area
    if len(playing) > _FEW_BLOCKS:
        for t in range(size):
            block = _block_of(graph, agent[t] + 0)
            playing[block] += change[t]
            area[block] += change[t] * (later + size - t)
        return

    # An agent is in block k or above if its rank reaches a bound. The blocks of a sampled graph are
    # ranges of agents, so there the agent's number serves as its rank, and saves a look-up.
    sampled = len(graph.starts) > 0
    rank = agent
    if not sampled:
        rank = scratch.block
        for t in range(size):
            rank[t] = graph.block[scalar_load(agent, t)]
    for k in range(1, len(playing)):
        bound = np.uint32(graph.starts[k] if sampled else k)
        net_change = np.int32(0)
        area_in_batch = np.int32(0)
        for t in range(size):
            change_above = np.int32(change[t] * (rank[t] >= bound))
            net_change = np.int32(net_change + change_above)
            area_in_batch = np.int32(area_in_batch + change_above * np.int32(size - t))
        # A block's own sum is that from k on, minus that from k + 1 on. Block 0 never gets its
        # first term, so the caller works that block out from the totals.
        for block, sign in ((k, 1), (k - 1, -1)):
            playing[block] += sign * net_change
            area[block] += sign * (area_in_batch + net_change * later)


@inner
def control_term(
    graph: Graph,
    rule: Rule,
    tracking: Tracking | None,
    fields: KeptFields | None,
    state: Array,
    sums: Array,
    signal: Array,
) -> float:
    """Return the control variate Σ w_i (F_i(β_i z_i) − x_i), whose stationary mean is 0.

    See docs/finite-size.md, "The estimator". Unless `sums` is empty, each block's part is added to
    it. That part includes weights that are given per agent, but not those given per block.
    """
    total = 0.0
    # Consecutive agents of one block are summed in a register, and only then added to `sums`.
    block_part = 0.0
    block = 0
    for i in range(graph.n):
        if stop_requested(signal):
            break
        if fields is not None:
            residual = reply_chance(rule.reply, kept_field(fields, i)) - bit(state, i)
        elif tracking is None:
            residual = reply_chance(rule.reply, dense_field(graph, rule, i, state)) - bit(state, i)
        else:
            residual = tracking.residual[tracking.heads[2 * i] + tracking.tally[i]]
        if len(rule.tremble):
            # So far it is R − x, and F − x = (1 − τ)(R − x) + τ(½ − x).
            residual += rule.tremble[graph.block[i]] * (0.5 - bit(state, i) - residual)
        if rule.control_by_agent:
            total += rule.control[i] * residual
            if len(sums):
                sums[graph.block[i]] += rule.control[i] * residual
            continue
        total += rule.control[graph.block[i]] * residual
        if len(sums) and graph.block[i] != block:
            sums[block] += block_part
            block_part = 0.0
            block = int(graph.block[i])
        block_part += residual
    if len(sums):
        sums[block] += block_part
    return total
