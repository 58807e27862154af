"""What a run keeps besides the overall share: sums by block and by agent, and the control term."""

import math

import numpy as np

from abm.kernels.counting import dense_field
from abm.kernels.intrinsics import one_by_one, peek
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import Array, Graph, Rule, Scratch, Tracking
from abm.kernels.links import bit, block_at

_FEW_BLOCKS = 4


@inlined
def _block_of(graph: Graph, i: int) -> int:
    return int(graph.block[i]) if len(graph.block) else block_at(graph.starts, i)


@inner
def count_blocks(graph: Graph, state: Array, playing: Array) -> None:
    for k in range(len(playing)):
        playing[k] = 0
    for i in range(graph.n):
        playing[_block_of(graph, i)] += bit(state, i)


@inner
def credit_blocks(graph: Graph, scratch: Scratch, size: int, later: int) -> None:
    """Book a batch's changes to their blocks; `later` revisions of the interval follow it."""
    agent, change, playing, area = scratch.agent, scratch.change, scratch.playing, scratch.area
    if len(playing) > _FEW_BLOCKS:
        for t in range(size):
            block = _block_of(graph, agent[t] + 0)
            playing[block] += change[t]
            area[block] += change[t] * (later + size - t)
        return
    # One vector pass for each bound sums all blocks above it. A sample's are ranges of agents.
    sampled, place = len(graph.starts) > 0, agent
    if not sampled:
        place = scratch.block
        for t in range(size):
            place[t] = graph.block[one_by_one(agent, t)]
    for k in range(1, len(playing)):
        bound, net, lasting = np.uint32(graph.starts[k] if sampled else k), np.int32(0), np.int32(0)
        for t in range(size):
            above = np.int32(change[t] * (place[t] >= bound))
            net, lasting = np.int32(net + above), np.int32(lasting + above * np.int32(size - t))
        for block, sign in ((k, 1), (k - 1, -1)):
            playing[block] += sign * net
            area[block] += sign * (lasting + net * later)


@inner
def control_term(
    graph: Graph, rule: Rule, tracking: Tracking | None, state: Array, sums: Array, signal: Array
) -> float:
    """Σ w_i (σ(β_i z_i) − x_i), whose stationary mean is 0.

    Unless empty, `sums` gets each block's part, without a weight that the whole block shares.
    """
    total, part, block = 0.0, 0.0, 0
    for i in range(graph.n):
        if peek(signal):
            break
        if tracking is None:
            residual = 1 / (1 + math.exp(-dense_field(graph, rule, i, state))) - bit(state, i)
        else:
            residual = tracking.residual[tracking.heads[2 * i] + tracking.tally[i]]
        if rule.control_by_agent:
            total += rule.control[i] * residual
            if len(sums):
                sums[graph.block[i]] += rule.control[i] * residual
            continue
        total += rule.control[graph.block[i]] * residual
        if len(sums) and graph.block[i] != block:
            sums[block] += part
            part, block = 0.0, int(graph.block[i])
        part += residual
    if len(sums):
        sums[block] += part
    return total
