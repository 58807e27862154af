"""Building graphs from a key, and counting an agent's neighbours in any storage.

States and adjacency rows are arrays of bits: agent i has bit `i & 63` of word `i >> 6`.
See "The hash" in docs/performance.md, "Storage and kernels".
"""

import math

import numpy as np

from abm.kernels.intrinsics import LANES, common_bits, popcount, stop_requested
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import ALWAYS_LINKED, Array, Graph
from abm.kernels.streams import GRAPH, SIZES, Word, draw, pair_hash, uniform


@inlined
def bit(words: Array, i: int) -> int:
    """Return bit i of an array of words."""
    return np.int64(words[Word(i) >> Word(6)] >> Word(i & 63)) & 1  # type: ignore[return-value]


@inlined
def toggle(words: Array, i: int, change: int) -> None:
    """Flip bit i if `change` is 1, and leave it if `change` is 0."""
    words[Word(i) >> Word(6)] ^= Word(change) << Word(i & 63)


@inlined
def block_at(starts: Array, i: int) -> int:
    """Return agent i's block in a sampled graph, by counting the borders up to i."""
    block = 0
    for k in range(1, len(starts) - 1):
        block += i >= starts[k]
    return block


@inner
def scan_row(graph: Graph, i: int, state: Array, row: Array) -> tuple[int, int]:
    """Return agent i's number of neighbours playing 1, and its degree, by hashing all its pairs.

    Unless `row` is empty, the bits of the neighbours are also set in it.
    """
    own_block = block_at(graph.starts, i)
    ones = 0
    degree = 0
    first_key = graph.keys[0]
    second_key = graph.keys[1]
    for block in range(len(graph.limits)):
        limit = graph.limits[own_block, block]
        low = graph.starts[block]
        end = graph.starts[block + 1]
        # Each pass takes the agents from `low` to `high − 1`, who share a block and a word.
        while limit > 0 and low < end:
            high = min((low | 63) + 1, end)
            neighbours = Word(0)
            if limit >= ALWAYS_LINKED:
                # No hash is needed: this sets `high − low` bits, from the bit of `low` on.
                neighbours = (~neighbours >> Word(64 - (high - low))) << Word(low & 63)
            else:
                for j in range(low, high):
                    linked = pair_hash(first_key, second_key, i, j) < limit
                    neighbours |= Word(linked) << Word(j & 63)
            if low <= i < high:
                neighbours &= ~(Word(1) << Word(i & 63))  # there are no self-loops
            ones += popcount(neighbours & state[low >> 6])
            degree += popcount(neighbours)
            if len(row):
                row[low >> 6] |= neighbours
            low = high
    return ones, degree


@inlined
def dense_ones(rows: Array, i: int, state: Array) -> int:
    """Return agent i's number of neighbours playing 1, in dense storage."""
    words = len(state)
    if words >= LANES:
        vectors = words >> 3
        return common_bits(rows, i * words, state, vectors)
    # `layout.word_count` leaves at most four words here. A loop over a tuple is unrolled.
    ones = popcount(rows[i, 0] & state[0])
    for w in (1, 2, 3):
        if w < words:
            ones += popcount(rows[i, w] & state[w])
    return ones


@inlined
def listed_ones(graph: Graph, i: int, state: Array) -> int:
    """Return agent i's number of neighbours playing 1, in sparse storage."""
    ones = 0
    for position in range(graph.offsets[i], graph.offsets[i + 1]):
        ones += bit(state, graph.targets[Word(position)])
    return ones


@inner
def define_graph(graph: Graph, key: Word, cumulative_masses: Array) -> None:
    """Set the hash's keys and the agents' blocks from a replicate's key. No link is stored.

    The block sizes are drawn, unless `cumulative_masses` is empty.
    """
    for half in range(2):
        graph.keys[half] = draw(draw(key, GRAPH), half)
    blocks = len(cumulative_masses)
    if blocks:
        # Agents are exchangeable, so only the number drawn into each block matters.
        for k in range(blocks + 1):
            graph.starts[k] = 0
        for i in range(graph.n):
            position = uniform(draw(draw(key, SIZES), i))
            for k in range(blocks):
                graph.starts[k + 1] += position < cumulative_masses[k]
    if len(graph.block):
        for k in range(len(graph.limits)):
            for i in range(graph.starts[k], graph.starts[k + 1]):
                graph.block[i] = k


@inner
def fill_rows(graph: Graph, first: int, rows: Array, degree: Array, signal: Array) -> None:
    """Store the adjacency rows and the degrees of the agents from `first` on."""
    for r in range(len(rows)):
        if stop_requested(signal):
            return
        row = rows[r]
        for w in range(len(row)):
            row[w] = 0
        # Only the degree is wanted, so the row itself stands in for a state.
        degree[r] = scan_row(graph, first + r, row, row)[1]


@inner
def draw_by_skips(graph: Graph, chances: Array, signal: Array) -> None:
    """Draw a thin graph, given the chance of a link for each pair of blocks.

    The gap to an agent's next neighbour is geometric, ⌊log u / log(1 − chance)⌋, so the time is in
    proportion to the number of links (Batagelj and Brandes, "Efficient generation of large random
    networks"). A first call only counts degrees. A second call, with `offsets` and `targets` in
    place and the degrees back at 0, draws the same links and writes them.
    """
    for i in range(graph.n):
        if stop_requested(signal):
            return
        stream = draw(graph.keys[0], i)
        drawn = 0
        # Each pair is drawn once, by its lower agent.
        for block in range(graph.block[i], len(chances)):
            chance = chances[graph.block[i], block]
            j = max(graph.starts[block] - 1, i)
            end = graph.starts[block + 1]
            gap_scale = 1 / math.log1p(-chance) if 0 < chance < 1 else 0.0
            while chance > 0:
                gap = math.log(uniform(draw(stream, drawn))) * gap_scale
                drawn += 1
                if gap >= end - j - 1:
                    break
                j += 1 + int(gap)
                if len(graph.targets):
                    graph.targets[graph.offsets[i] + graph.degree[i]] = j
                    graph.targets[graph.offsets[j] + graph.degree[j]] = i
                graph.degree[i] += 1
                graph.degree[j] += 1
