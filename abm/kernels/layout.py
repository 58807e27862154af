"""The arrays that kernels work on. Python allocates them; kernels only fill them.

Shapes are given for n agents in K blocks, and R replicates of T intervals each. A state holds the
agents' actions as bits, 64 per word. Revisions are made in batches of up to `MAX_BATCH`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

ALWAYS_LINKED = 1 << 53  # the limit of a weight of 1, which no 53-bit pair hash reaches
MAX_BATCH = 1024
PENDING_WORDS = 4096  # the length of `Probing.pending`, small enough to stay in the cache

# The uniform that decides a revision falls in one of this many equal cells, numbered from 0. A
# tremble gets a cell just outside those, in which its action is certain.
CELLS = 1024
SURELY_ONE = -1
SURELY_ZERO = CELLS
# How a reply is evaluated: by one of two formulas, or by interpolating between knots.
BY_LOGIT, BY_PROBIT, BY_KNOTS = range(3)

# The first pass over a batch gives each revision a verdict: the action 0 or 1, or one of these two.
# REPLAY means to probe again on the live state, and COUNT to count the neighbours on it.
REPLAY = 2
COUNT = 3
# How revisions are decided: by a count each, by counts made ahead of time, or by probing.
IN_TURN, AHEAD, PROBE = range(3)
# The columns of `Records.traces`: the share playing 1 averaged over an interval, the share at its
# end, and that share plus the control variate.
MEAN, END, CONTROLLED = range(3)
# The rows of `Records.by_block`: the number playing 1 averaged over an interval, the number at its
# end, and the block's part of the control variate.
PLAYING, SEEN, RESIDUAL = range(3)
# The slots of the signal array: the request to stop, and the number of revisions made.
STOP, DONE = range(2)

NEVER = -1  # in `Records.passed`, for a replicate that has reached neither bound
UNREACHABLE = 1 << 40  # a bound that no number of agents reaches

_WORD_BYTES = 8
_CACHE_LINE_BYTES = 64
_WORDS_PER_VECTOR = 8
_MAX_UNPADDED_WORDS = 4


class Graph(NamedTuple):
    """A graph of n agents in K blocks. Arrays that its storage does not use are empty.

    Hashed storage works out each link from `keys` and `limits` when it is needed. Dense storage
    keeps the adjacency matrix as bits, and sparse storage keeps lists of neighbours.
    """

    n: int
    keys: Array  # (2,) uint64, the keys of the pair hash
    starts: Array  # (K + 1,) the first agent of each block, and then n; sampled graphs only
    limits: Array  # (K, K) a pair is linked if its hash is below the limit of its two blocks
    block: Array  # (n,) uint32, each agent's block; dense and sparse storage
    degree: Array  # (n,) uint32; dense and sparse storage
    rows: Array  # (n, words) uint64, the adjacency matrix; dense storage
    offsets: Array  # (n + 1,) where each agent's list begins in `targets`; sparse storage
    targets: Array  # (2 × edges,) uint32, all lists of neighbours in a row; sparse storage


class ReplyTable(NamedTuple):
    """The reply R, which is one for all agents. `reply_tables` makes it and explains the terms."""

    formula: int  # BY_LOGIT, BY_PROBIT or BY_KNOTS
    # (CELLS + 2,) the bracket of each cell from SURELY_ONE to SURELY_ZERO. Its two single-precision
    # bounds share a word, with the lower bound in the lower half, so that one load fetches both.
    brackets: Array
    knots: Array  # (2, knots) ascending fields, and R at each; empty unless BY_KNOTS
    tie_tolerance: float  # a payoff difference within this share of the total weight counts as 0


class Rule(NamedTuple):
    """The rule of each block, who revises how often, and how revisions are worked out."""

    reply: ReplyTable
    tremble: Array  # (K,) τ; empty if nobody trembles
    theta: Array  # (K,)
    slope: Array  # (K,) β over the payoff scale
    # (K,) two single-precision numbers per word, so that one load fetches both: 1 / slope, kept
    # finite, in the lower half, and θ in the upper half.
    scales: Array
    control: Array  # the weights of the control variate; empty if it is not wanted
    control_by_agent: bool  # whether there is a weight per agent, rather than per block
    method: int  # IN_TURN, AHEAD or PROBE
    batch: int  # the largest number of revisions in a batch
    # The last two come from `picking.new_clocks`, and are empty if all clocks have the rate 1.
    clocks: Array  # (groups, 4) a row for each group of agents that share a clock rate
    order: Array  # the agents sorted by group; empty if they stand in that order already


class Probing(NamedTuple):
    """The settings and working space of `abm.kernels.probing`, which explains the terms.

    Kernels that do not probe are given None instead, and are then compiled without that code.
    """

    allowance: Array  # (K, 2) the credit that a round for action 0 or 1 starts with
    patience: int  # the number of steps after which a failed round leads to a count
    pending: Array  # a bit per agent, set if it revises in this batch; agents may share a bit
    # The rest have one entry per undecided revision of the batch.
    credit: Array  # the credit that is left in its round
    probed: Array  # the agent that it probes in this step
    probed_block: Array  # that agent's block
    word: Array  # the random word of this step
    fresh_credit: Array  # the credit that a new round would start with
    found: Array  # what the probe found: 4 × the pair's limit + 2 × pending + the agent's action


class Tracking(NamedTuple):
    """Each agent's count of neighbours playing 1, kept up to date. Only sparse graphs have it.

    Its arrays have the narrowest types that the graph allows, since they must stay in the cache.
    """

    tally: Array  # per agent: its action, plus 2 for each neighbour playing 1
    # (2n + 2,) entry 2i is where agent i's part of the next two tables begins, and entry 2i + 1 is
    # its first row of `targets`. They are interleaved so that they share a cache line.
    heads: Array
    flip_cell: Array  # for each tally, the cell in which the action is open; see `tracking`
    residual: Array  # for each tally, the reply's chance of playing 1 minus the action
    targets: Array  # the lists of neighbours in rows of eight, padded with dummy agents


class KeptFields(NamedTuple):
    """Each agent's field, kept up to date. Only networks that run by `weighted` have it."""

    field: Array  # per agent, and per dummy agent
    empty_field: Array  # (n,) the field when nobody plays 1
    tie_width: Array  # (n,) a field within this distance of 0 counts as 0
    brackets: Array  # those of the `ReplyTable`, widened by the largest tie width
    first_row: Array  # (n + 1,) where each agent's rows of the next two arrays begin
    watchers: Array  # those who respond to each agent, in rows that are padded with dummy agents
    pulls: Array  # what the agent adds to each watcher's field by playing 1


class Records(NamedTuple):
    """What is kept of R replicates over T intervals. An array that is not wanted is empty."""

    traces: Array  # (R, T, 3) shares playing 1, in the columns MEAN, END and CONTROLLED
    starts: Array  # (R, K + 1) the `Graph.starts` of each replicate
    watch_from: int  # the first interval after the burn-in; the next three arrays begin there
    # (R, 3, K) sums over intervals, in the rows PLAYING, SEEN and RESIDUAL. The caller works out
    # the first two for block 0 from the totals.
    by_block: Array
    tallies: Array  # (n,) each agent's action at the end of each interval, summed
    snapshots: Array  # (R, intervals, words) the state at the end of each interval
    marks: Array  # (R, M) ascending numbers of revisions, after which to note the share playing 1
    marked: Array  # (R, M) the shares noted at those marks
    floor: int  # a passage happens when the number playing 1 falls to this bound
    level: int  # a passage also happens when that number rises to this bound
    passed: Array  # (R,) the number of revisions up to the first passage, or NEVER
    halts: bool  # whether a passage ends its interval


class Start(NamedTuple):
    """How each replicate begins."""

    shares: Array  # the chances of playing 1
    shares_by_agent: bool  # whether there is a chance per agent, rather than per block
    cumulative_masses: Array  # (K,) if agents draw their blocks independently; otherwise empty
    fresh_graph: bool  # whether to draw a new graph
    fresh_state: bool  # whether to draw new actions


# The start that keeps both the graph and the actions as they are.
CARRY_ON = Start(
    shares=np.zeros(0),
    shares_by_agent=False,
    cumulative_masses=np.zeros(0),
    fresh_graph=False,
    fresh_state=False,
)


class Scratch(NamedTuple):
    """Working space for one batch. All but the last two arrays have one entry per revision."""

    quantile: Array  # the uniform that picks the agent, if clock rates differ
    agent: Array  # the agent who revises
    tremble: Array  # the agent's τ, if anyone trembles
    cell: Array  # the first ten bits of the uniform that decides its action, or a tremble's cell
    verdict: Array  # 0, 1, REPLAY or COUNT
    undecided: Array  # a list of the revisions that need more work, in a form that the method sets
    degree: Array  # the agent's degree
    low: Array  # with at most this many neighbours playing 1, the action is 0
    high: Array  # with more than this many, the action is 1
    scales: Array  # the agent's entry of `Rule.scales`
    block: Array  # the agent's block
    change: Array  # what the revision added to the number playing 1: −1, 0 or 1
    playing: Array  # (K,) how many agents of each block play 1
    area: Array  # (K,) that number, summed over the states of the present interval


def empty_graph(n: int) -> Graph:
    """Return a graph of n agents whose storage is yet to be filled in.

    Every array has its final type and rank, so that one compiled version serves all graphs.
    """
    return Graph(
        n=n,
        keys=np.zeros(2, np.uint64),
        starts=np.zeros(0, np.int64),
        limits=np.zeros((0, 0), np.int64),
        block=np.zeros(0, np.uint32),
        degree=np.zeros(0, np.uint32),
        rows=np.zeros((0, 0), np.uint64),
        offsets=np.zeros(0, np.int64),
        targets=np.zeros(0, np.uint32),
    )


def new_scratch(blocks: int) -> Scratch:
    """Return working space for a run that keeps sums for this many blocks, which may be 0."""
    return Scratch(
        quantile=np.zeros(MAX_BATCH, np.float64),
        agent=np.zeros(MAX_BATCH, np.uint32),
        tremble=np.zeros(MAX_BATCH, np.float64),
        cell=np.zeros(MAX_BATCH, np.int16),
        verdict=np.zeros(MAX_BATCH, np.uint8),
        undecided=np.zeros(MAX_BATCH, np.int64),
        degree=np.zeros(MAX_BATCH, np.int32),
        low=np.zeros(MAX_BATCH, np.float32),
        high=np.zeros(MAX_BATCH, np.float32),
        scales=np.zeros(MAX_BATCH, np.int64),
        block=np.zeros(MAX_BATCH, np.uint32),
        change=np.zeros(MAX_BATCH, np.int8),
        playing=np.zeros(blocks),
        area=np.zeros(blocks),
    )


def new_probing(allowance: Array, patience: int) -> Probing:
    """Return these settings for probing, together with fresh working space."""
    return Probing(
        allowance=allowance,
        patience=patience,
        pending=np.zeros(PENDING_WORDS, np.uint64),
        credit=np.zeros(MAX_BATCH, np.float64),
        probed=np.zeros(MAX_BATCH, np.uint32),
        probed_block=np.zeros(MAX_BATCH, np.uint32),
        word=np.zeros(MAX_BATCH, np.uint64),
        fresh_credit=np.zeros(MAX_BATCH, np.float64),
        found=np.zeros(MAX_BATCH, np.int64),
    )


def word_count(n: int) -> int:
    """Return the number of words that hold one bit per agent.

    More than four words are padded to whole vectors, which `links.dense_ones` relies on.
    """
    words = (n + 63) // 64
    if words <= _MAX_UNPADDED_WORDS:
        return words
    vectors = (words + _WORDS_PER_VECTOR - 1) // _WORDS_PER_VECTOR
    return vectors * _WORDS_PER_VECTOR


def zeroed_words(*shape: int) -> Array:
    """Return zero words that start on a cache line, so that no vector load straddles two lines."""
    size = math.prod(shape)
    padded = np.zeros(size + _CACHE_LINE_BYTES // _WORD_BYTES, np.uint64)
    bytes_to_next_line = -padded.ctypes.data % _CACHE_LINE_BYTES
    skip = bytes_to_next_line // _WORD_BYTES
    return padded[skip : skip + size].reshape(shape)


def pack(actions: Array) -> Array:
    """Return the state whose bit i is agent i's action."""
    state = zeroed_words(word_count(len(actions)))
    packed = np.packbits(actions, bitorder="little")
    state.view(np.uint8)[: len(packed)] = packed
    return state


def unpack(words: Array, n: int) -> Array:
    """Return the first n bits along the last axis, as zeros and ones. This undoes `pack`."""
    return np.unpackbits(words.view(np.uint8), axis=-1, count=n, bitorder="little")
