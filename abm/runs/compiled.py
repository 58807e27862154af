"""The Python side of the compiled engine: it allocates, and the kernels fill."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels import counting, driver, layout, probing
from abm.kernels.layout import CARRY_ON, Array, Records, Rule, Start, Tracking
from abm.kernels.picking import new_clocks
from abm.kernels.tracking import new_tracking
from abm.networks import tuning
from abm.networks.network import Network
from meanfield.checks import Floats, Ints

_BRIEF_NANOSECONDS = 2e7
# Task after task runs on one network, and its tables cost as much as a replicate.
_latest_tables: WeakKeyDictionary[Network, tuple[float, Tracking]] = WeakKeyDictionary()


class Passage(NamedTuple):
    """A share on stag that adoption is to rise to, or fall to."""

    share: float
    falling: bool = False

    def bounds(self, n: int) -> tuple[int, int]:
        """The counts between which it has not happened yet."""
        if self.falling:
            return math.floor(self.share * n * (1 + 1e-15)), layout.FAR
        return -layout.FAR, math.ceil(self.share * n * (1 - 1e-15))


@dataclass(frozen=True, eq=False)
class Observables:
    """What to record besides overall adoption; see `layout.Records`. None of it changes a run."""

    control: Floats | None = None  # its weights: by block on a sample, else by agent
    by_block: bool = False
    tallies: Ints | None = None
    snapshots: bool = False
    passage: Passage | None = None

    def bounds(self, n: int) -> tuple[int, int]:
        return self.passage.bounds(n) if self.passage else (-layout.FAR, layout.FAR)


ADOPTION_ONLY = Observables()


class AdvanceResult(NamedTuple):
    """What an engine saw while some time passed."""

    mean: float  # the time average of adoption
    revisions: int
    by_block: Floats  # the time average of the number playing 1, if that was watched
    passage: float  # how long it took to reach the level watched for, or NaN


def kernel_of(network: Network, theta: float) -> tuning.Kernel:
    if network.graphon is None:
        degree = 2 * network.expected_edges() / network.n
    else:
        degree = network.n * network.edge_scale * network.graphon.density
    hash_defined = network.graphon
    if hash_defined and tuning.is_thin(hash_defined, network.n, network.edge_scale):
        hash_defined = None
    return tuning.kernel_for(
        network.storage, network.n, degree, hash_defined, theta, network.edge_scale
    )


class CompiledEngine:
    """Runs the logit rule on one network, or on fresh ones drawn into its arrays."""

    def __init__(
        self, network: Network, theta: float, observables: Observables = ADOPTION_ONLY
    ) -> None:
        kernel = kernel_of(network, theta)
        slope = network.behaviour.active_beta / network.payoff_scale
        own = network.behaviour.theta(theta)
        probes = (slope * network.n)[:, None] * np.column_stack([1 - own, own])
        probes = np.minimum(probes, probing.MAX_PROBES)
        softness = 1 / np.maximum(slope, 1 / counting.MAX_SOFTNESS)
        self.network, self.theta, self.kernel, self.observables = (
            network,
            theta,
            kernel,
            observables,
        )
        self.allowance = np.exp(probes + probing.LOG_SPENT)
        clocks, order = new_clocks(network.arrays, network.behaviour.active_rate)
        self.rule = Rule(
            theta=own,
            slope=slope,
            scales=np.column_stack([softness, own]).astype(np.float32).view(np.int64).ravel(),
            control=np.zeros(0) if observables.control is None else np.array(observables.control),
            control_by_agent=network.graphon is None,
            method=kernel.method,
            batch=kernel.batch,
            clocks=clocks,
            order=order,
        )

    @cached_property
    def tracking(self) -> Tracking | None:
        if self.network.storage != tuning.SPARSE:
            return None
        theta, tables = _latest_tables.get(self.network, (None, None))
        if tables is None or theta != self.theta:
            tables = new_tracking(self.network.arrays, self.rule.slope, self.rule.theta)
            _latest_tables.clear()
            _latest_tables[self.network] = self.theta, tables
        return tables._replace(tally=np.zeros_like(tables.tally))

    def run(
        self,
        keys: Array,
        counts: Ints,
        start: Start,
        monitor: Monitor,
        *,
        state: Array | None = None,
        first: int = 0,
        watch_from: int = 0,
        marks: Ints | None = None,
        halt_at: tuple[int, int] | None = None,
    ) -> tuple[Array, Records]:
        """Make `counts` (R, T) revisions. Returns the final actions, as bits, and the records."""
        arrays, observables, (replicates, intervals) = (
            self.network.arrays,
            self.observables,
            counts.shape,
        )
        words, blocks = layout.word_count(arrays.n), len(self.rule.slope) * observables.by_block
        states = (
            layout.zeroed_words(replicates, words) if state is None else state.reshape(-1, words)
        )
        floor, level = halt_at or observables.bounds(arrays.n)
        marks = np.zeros((replicates, 0), np.int64) if marks is None else marks
        records = Records(
            traces=np.zeros((replicates, intervals, 3)),
            starts=np.zeros((replicates, len(arrays.starts)), np.int64),
            watch_from=watch_from,
            by_block=np.zeros((replicates, 3, blocks)),
            tallies=np.zeros(0, np.int64) if observables.tallies is None else observables.tallies,
            snapshots=np.zeros(
                (replicates, intervals - watch_from, words * observables.snapshots), np.uint64
            ),
            marks=np.ascontiguousarray(marks),
            marked=np.zeros(marks.shape),
            floor=floor,
            level=level,
            halts=halt_at is not None,
            passed=np.full(replicates, layout.NEVER),
        )
        probes = self.kernel.method == layout.PROBE
        monitor.call(
            driver.run,
            arrays,
            self.rule,
            layout.new_probing(self.allowance, self.kernel.patience) if probes else None,
            self.tracking,
            _with_commitments(start, self.network),
            layout.new_scratch(blocks),
            keys,
            first,
            counts,
            states,
            records,
            brief=start is CARRY_ON and self.kernel.cost * counts.sum() < _BRIEF_NANOSECONDS,
        )
        if blocks:
            totals = records.traces[:, watch_from:, [layout.MEAN, layout.END]].sum(axis=1)
            records.by_block[:, :2, 0] = arrays.n * totals - records.by_block[:, :2, 1:].sum(axis=2)
        return states, records

    def advance(
        self, actions: Array, duration: float, rng: np.random.Generator, monitor: Monitor
    ) -> AdvanceResult:
        """Update `actions` in place, or not at all if stopped."""
        count, keys = drawn_revisions(self.network.total_rate, duration, rng)
        states, records = self.run(
            keys, np.array([[count]]), CARRY_ON, monitor, state=layout.pack(actions)
        )
        actions[:] = layout.unpack(states[0], len(actions))
        passed, after = int(records.passed[0]), math.nan
        if passed != layout.NEVER:
            after = duration * rng.beta(passed, count - passed + 1) if passed else 0.0
        mean = float(records.traces[0, 0, layout.MEAN])
        return AdvanceResult(mean, count, records.by_block[0, layout.PLAYING], after)


def drawn_revisions(rate: float, duration: float, rng: np.random.Generator) -> tuple[int, Array]:
    """How many revisions an advance makes, and the key of their random numbers."""
    return int(rng.poisson(rate * duration)), rng.integers(2**64, size=1, dtype=np.uint64)


def tossed_actions(network: Network, start: Start, key: int) -> Array:
    """The actions that a replicate with this key would start from."""
    state = layout.zeroed_words(layout.word_count(network.n))
    driver.begin(network.arrays, _with_commitments(start, network), np.uint64(key), state)
    return layout.unpack(state, network.n)


def _with_commitments(start: Start, network: Network) -> Start:
    if not (start.fresh_state and network.behaviour.committed.any()):
        return start
    agents = network.behaviour[network.blocks] if start.shares_by_agent else network.behaviour
    return start._replace(shares=agents.started(start.shares))


def random_start(shares: Floats, *, by_agent: bool = False) -> Start:
    """A start on the graph at hand, with these chances of playing 1."""
    return Start(np.array(shares, np.float64), by_agent, np.zeros(0), False, True)


def stream(keys: Array, first: int, length: int) -> Array:
    """Elements `first` … of each key's random stream, (len(keys), length)."""
    words = np.empty((len(keys), length), np.uint64)
    driver.draws(np.ascontiguousarray(keys, np.uint64), first, words)
    return words
