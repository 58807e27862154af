"""Building graphs from a key, and counting an agent's neighbours in any storage."""

import math

import numpy as np

from abm.kernels.intrinsics import LANES, common_bits, peek, popcount
from abm.kernels.jit import inlined, inner
from abm.kernels.layout import ALWAYS_LINKED, Array, Graph
from abm.kernels.streams import GRAPH, SIZES, Word, draw, pair_hash, uniform


@inlined
def bit(words: Array, i: int) -> int:
    return np.int64(words[Word(i) >> Word(6)] >> Word(i & 63)) & 1  # type: ignore[return-value]


@inlined
def toggle(words: Array, i: int, change: int) -> None:
    words[Word(i) >> Word(6)] ^= Word(change) << Word(i & 63)


@inlined
def block_at(starts: Array, i: int) -> int:
    block = 0
    for k in range(1, len(starts) - 1):
        block += i >= starts[k]
    return block


@inner
def scan_row(graph: Graph, i: int, state: Array, row: Array) -> tuple[int, int]:
    """Hash agent i's links: its neighbours playing 1, and its degree. Fills `row` unless empty."""
    own, ones, degree = block_at(graph.starts, i), 0, 0
    first_key, second_key = graph.keys[0], graph.keys[1]
    for block in range(len(graph.limits)):
        limit, low, end = graph.limits[own, block], graph.starts[block], graph.starts[block + 1]
        while limit > 0 and low < end:
            high, word = min((low | 63) + 1, end), Word(0)
            if limit >= ALWAYS_LINKED:
                word = ~word >> Word(64 - (high - low)) << Word(low & 63)
            else:
                for j in range(low, high):
                    word |= Word(pair_hash(first_key, second_key, i, j) < limit) << Word(j & 63)
            if low <= i < high:
                word &= ~(Word(1) << Word(i & 63))
            ones += popcount(word & state[low >> 6])
            degree += popcount(word)
            if len(row):
                row[low >> 6] |= word
            low = high
    return ones, degree


@inlined
def dense_ones(rows: Array, i: int, state: Array) -> int:
    words = len(state)
    if words >= LANES:
        return common_bits(rows, i * words, state, words >> 3)
    ones = popcount(rows[i, 0] & state[0])
    for w in (1, 2, 3):
        if w < words:
            ones += popcount(rows[i, w] & state[w])
    return ones


@inlined
def listed_ones(graph: Graph, i: int, state: Array) -> int:
    """Neighbours of agent i that play 1, in sparse storage."""
    ones = 0
    for position in range(graph.offsets[i], graph.offsets[i + 1]):
        ones += bit(state, graph.targets[Word(position)])
    return ones


@inner
def define(graph: Graph, key: Word, cumulative_masses: Array) -> None:
    """Set the hash's keys, and the block sizes if they are drawn, from a replicate's key."""
    for half in range(2):
        graph.keys[half] = draw(draw(key, GRAPH), half)
    blocks = len(cumulative_masses)
    if blocks:
        # Agents are exchangeable, so only the number drawn into each block matters.
        for k in range(blocks + 1):
            graph.starts[k] = 0
        for i in range(graph.n):
            chance = uniform(draw(draw(key, SIZES), i))
            for k in range(blocks):
                graph.starts[k + 1] += chance < cumulative_masses[k]
    if len(graph.block):
        for k in range(len(graph.limits)):
            for i in range(graph.starts[k], graph.starts[k + 1]):
                graph.block[i] = k


@inner
def fill_rows(graph: Graph, first: int, rows: Array, degree: Array, signal: Array) -> None:
    """Store the adjacency rows of the agents from `first` on."""
    for r in range(len(rows)):
        if peek(signal):
            return
        row = rows[r]
        for w in range(len(row)):
            row[w] = 0
        degree[r] = scan_row(graph, first + r, row, row)[1]


@inner
def skip_links(graph: Graph, chances: Array, signal: Array) -> None:
    """Draw a thin graph in time proportional to its links, by geometric skips along each row.

    It counts degrees; a second call, with offsets and targets in place, also writes the links.
    """
    for i in range(graph.n):
        if peek(signal):
            return
        stream, drawn = draw(graph.keys[0], i), 0
        for block in range(graph.block[i], len(chances)):
            chance = chances[graph.block[i], block]
            j, end = max(graph.starts[block] - 1, i), graph.starts[block + 1]
            stretch = 1 / math.log1p(-chance) if 0 < chance < 1 else 0.0
            while chance > 0:
                gap = math.log(uniform(draw(stream, drawn))) * stretch
                drawn += 1
                if gap >= end - j - 1:
                    break
                j += 1 + int(gap)
                if len(graph.targets):
                    graph.targets[graph.offsets[i] + graph.degree[i]] = j
                    graph.targets[graph.offsets[j] + graph.degree[j]] = i
                graph.degree[i] += 1
                graph.degree[j] += 1
