"""The mean passage time of a case: which method, one replicate's work, and the estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abm.internal import (
    RESTS,
    Monitor,
    Passage,
    PassageSampler,
    SplittingUnfit,
    in_background,
    rule_out_hidden_parts,
)
from experiments.estimates import UNMEASURED, Estimate, estimate
from experiments.runs.reporting import Reporter
from experiments.sources.source import Source
from meanfield import InputError
from meanfield.internal import Floats

PLAIN_RUNS, SPLITTING = "plain runs", "splitting"
MOST_AGENTS = 200_000  # for splitting, which keeps many states
TARGET = 0.25  # of the interval's reach, as a share of the mean

_PILOT_RUNS, _CHEAP_REVISIONS, _CHEAP_SETTLINGS, _RUNS_A_REPLICATE = 8, 1e7, 100, 4
# The variance of the logarithm of one estimate: on one network, and if each replicate has its own.
_VARIANCE = {False: 0.35, True: 0.2}
_FEWEST_SUCCESSES, _MOST_SCATTER, _LARGEST_SHARE = 20, 1.2, 0.3
# Pushes of each kind in the search for a hidden part: on the pilot's network, and on the others.
_PUSHES, _OTHER_NETWORKS, _PUSHES_ON_OTHERS = 128, 30, 16
_LOW_BARRIER = 7  # the logarithm of about the longest mean time that a pilot of plain runs accepts
_PILOT = "Piloting the passage"
_PASSAGE_STREAM, _SEARCH_STREAM = 5, 6
_TRAPPED = "a few runs may be trapped for very long, and the mean would rest on those"
_FAILURES = (RESTS, "some runs take far longer than others, and the mean would rest on those")


@dataclass(frozen=True, eq=False)
class Timing:
    """A plan, from pilot runs that enter no estimate. Without a method, `reason` says why."""

    passage: Passage
    settling: float
    method: str = ""
    reason: str = ""
    longest: float = 0.0  # of a plain run
    levels: tuple[int, ...] = ()
    successes: int = 0
    revisions: float = 0.0  # roughly, of one replicate

    def replicate(self, source: Source, index: int, monitor: Monitor) -> Floats:
        """Times of plain runs, or two estimates of the rate; infinite where the method fails."""
        climb = _climb(source, self, index, monitor)
        if self.method == PLAIN_RUNS:
            return climb.plain(_RUNS_A_REPLICATE, self.longest)
        try:
            return np.array([climb.escape_rate([*self.levels], self.successes) for _ in range(2)])
        except SplittingUnfit:
            return np.full(2, np.inf)

    def estimate(self, values: Floats, *, varies: bool) -> tuple[Estimate, str]:
        """From a row a replicate; or why there is none. `varies` says if their networks differ."""
        if not np.isfinite(values).all():
            return UNMEASURED, _FAILURES[self.method == PLAIN_RUNS]
        means = values.mean(axis=1)
        if self.method == SPLITTING:
            if np.mean(np.diff(np.log(values)) ** 2) / 2 > _MOST_SCATTER:
                return UNMEASURED, "adoption alone does not tell how near a run is to tipping"
            if varies:  # 1 over the mean of two rates, less its bias
                means = (values / means[:, None]).prod(axis=1) / means
        if not means.any():
            return Estimate(0.0, 0.0, 0.0), ""
        if means.max() > _LARGEST_SHARE * means.sum():
            return UNMEASURED, "the networks differ so much that the mean would rest on a few"
        # Times and rates are skewed, and an interval for the logarithm allows for that.
        reach = math.exp(estimate(means / means.mean(), skewness=1.5).high - 1)
        mean = float(1 / means.mean() if self.method == SPLITTING and not varies else means.mean())
        return Estimate(mean, mean / reach, mean * reach), ""


def plan_timing(source: Source, passage: Passage, reporter: Reporter) -> Timing:
    """Raises InputError for a level that cannot be reached, or not within the limit."""
    pilot = _Pilot(source, passage)
    reporter.progress(_PILOT, 0, 1)
    try:
        return in_background(pilot.plan, lambda: reporter.progress(_PILOT, pilot.share_done(), 1))
    finally:
        pilot.monitor.stop()


class _Pilot:
    """The runs that choose a method. Another thread may ask for `share_done`, which is rough."""

    def __init__(self, source: Source, passage: Passage) -> None:
        clock, relaxing = source.networks.behaviour.slowest_clock, source.limit.reached.rate
        settling = float(np.clip(5 / max(relaxing, 1e-9), 20 / clock, 200 / clock))
        self.source, self.timing, self.monitor = source, Timing(passage, settling), Monitor()
        self.share_done: Callable[[], float] = lambda: 0.0

    def plan(self) -> Timing:
        climb = _climb(self.source, self.timing, -1, self.monitor)
        try:
            return self._plain_runs(climb) or self._splitting(climb)
        except SplittingUnfit as failure:
            return replace(self.timing, reason=str(failure))

    def _plain_runs(self, climb: PassageSampler) -> Timing | None:
        source, rate = self.source, self.source.networks.total_rate
        cheap = max(_CHEAP_REVISIONS / max(rate, 1), _CHEAP_SETTLINGS * self.timing.settling)
        self.share_done = lambda: min(self.monitor.revisions / (cheap * max(rate, 1)), 1) / 2
        # No start is slower than the far extreme, so its runs vouch for all.
        there = np.ptp(source.shares) == 0 and source.shares[0] == (not climb.falling)
        times: list[float] = []
        while len(times) < _PILOT_RUNS:
            times += climb.plain(1, cheap, None if there else climb.farthest).tolist()
            if math.inf in times:
                return None
        revisions = _RUNS_A_REPLICATE * rate * float(np.mean(times)) + source.n
        return replace(self.timing, method=PLAIN_RUNS, longest=30 * cheap, revisions=revisions)

    def _splitting(self, climb: PassageSampler) -> Timing:
        _require_few_enough(self.source.n)
        self.share_done = lambda: 0.5 + 0.2 * climb.covered
        home, lowest = climb.home(64), climb.home(64, climb.farthest)
        if home.share < 0.5 or home.floor > lowest.gate:
            raise SplittingUnfit(_TRAPPED)
        before = self.monitor.revisions
        levels = tuple(climb.route(home).levels)
        variance = _VARIANCE[self.source.varies]
        successes = max(math.ceil(0.75 * len(levels) / variance), _FEWEST_SUCCESSES)
        revisions = 2 * (self.monitor.revisions - before) * successes / 24
        self._rule_out_hidden_parts()
        return replace(
            self.timing, method=SPLITTING, levels=levels, successes=successes, revisions=revisions
        )

    def _rule_out_hidden_parts(self) -> None:
        """On the pilot's network, and on those of the first replicates if they differ from it."""
        indices = range(-1, _OTHER_NETWORKS if self.source.varies else 0)
        searched = 0
        self.share_done = lambda: 0.7 + 0.3 * searched / len(indices)
        for index in indices:
            climb = _climb(self.source, self.timing, index, self.monitor, _SEARCH_STREAM)
            rule_out_hidden_parts(climb, _PUSHES if index < 0 else _PUSHES_ON_OTHERS)
            searched += 1


def mean_field_time(source: Source, passage: Passage) -> float:
    """When the mean field first reaches the level; infinite if it never does."""
    times = np.expm1(np.linspace(0, math.log(2000 / source.networks.behaviour.slowest_clock), 4000))
    short = (passage.share - source.path(times)[:, 0]) * (-1 if passage.falling else 1)
    if not (k := int(np.argmax(short <= 0))):
        return 0.0 if short[0] <= 0 else math.inf
    return float(np.interp(0, short[[k, k - 1]], times[[k, k - 1]]))


def refuse_by_theory(source: Source, passage: Passage) -> None:
    """What the mean field and the agents' traits show to be hopeless, before any run."""
    source.require_reachable(passage)
    if source.n > MOST_AGENTS and not _plain_runs_may_serve(source, passage):
        _require_few_enough(source.n)


def _require_few_enough(n: int) -> None:
    if n > MOST_AGENTS:
        raise InputError(f"splitting takes up to {MOST_AGENTS:,} agents, not {n:,}")


def _plain_runs_may_serve(source: Source, passage: Passage) -> bool:
    """Whether the mean field from the far extreme reaches the level, or all but reaches it."""
    sign = -1 if passage.falling else 1
    farthest = min(source.limit.states, key=lambda state: sign * state.J1)
    gap = sign * (passage.share - farthest.J1)
    if gap <= 0:
        return True
    return source.n * source.barrier_per_agent(farthest, passage.share) <= _LOW_BARRIER


def _climb(
    source: Source, timing: Timing, index: int, monitor: Monitor, stream: int = _PASSAGE_STREAM
) -> PassageSampler:
    """On the very network that the study's replicate of this index has."""
    indices = range(index, index + 1)
    runs = next(source.setups(indices, None)).runs
    key = int(runs.keys(indices)[0])
    network = runs.source.draw(key, runs.source.storage(runs.theta), monitor)
    rng = np.random.default_rng([key, stream])
    return PassageSampler(
        network, runs.theta, runs.start, timing.passage, timing.settling, rng, monitor
    )
