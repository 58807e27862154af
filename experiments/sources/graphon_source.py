"""A graphon as a source: each replicate has a fresh sample of n agents."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

import meanfield
from abm.internal import LONGEST_TIME, TOO_LONG, CoupledRuns, GraphonSampler, Passage, Schedule
from abm.parameters.table import RUN_KEYS, Parameters
from experiments.estimates import Estimate
from experiments.sources import graphon_theory
from experiments.sources.burn_in import (
    LONGEST_EXTENSION,
    NOT_PROVEN_IN_TRANSIENT,
    NOT_STATIONARY,
    TOLERATED_LEFTOVER,
    BurnIn,
    settle,
)
from experiments.sources.graphon_theory import Limit
from experiments.sources.source import Forecast, ReplicateSetup, RunEnds, Source
from meanfield import BlockGraphon, InputError
from meanfield.internal import (
    ControlVariate,
    Floats,
    Ints,
    MassResponse,
    SteadyState,
    barrier,
    burn_in_time,
    checks,
    control_variate,
    expand,
    slowest_possible_rate,
    type_means,
    type_members,
    with_states_near,
)

# Smaller networks stand in for larger: a small one if it forgets quickly, a large one if its runs
# all forget at much the same time.
_SMALL_STAND_IN, _QUICKLY = 500, 80.0
_LARGE_STAND_IN, _MUCH_THE_SAME = 100_000, 0.15
_MANY_NEIGHBOURS, _WEAK_LINK = 100, 0.5
_NUMBERS_AT_A_TIME = 1_000_000


class GraphonSource(Source):
    networks: GraphonSampler
    graphon: BlockGraphon

    def __init__(self, graphon: BlockGraphon, n: int, parameters: Parameters, key: int = 0) -> None:
        self.key = key
        self.graphon, self.parameters, self.theta = graphon, parameters, parameters.theta
        self.limit = graphon_theory.Limit.of(graphon, parameters)
        self.networks = GraphonSampler.checked(
            graphon, n, parameters.sampling, parameters.edge_scale
        )
        self.shares = checks.initial_shares(parameters.initial, graphon.blocks)
        self.start = float(graphon.behaviour.started(self.shares) @ graphon.masses)
        self.types, self.members = type_members(graphon)
        self.block_sizes, self.is_designed = graphon.sizes(n), parameters.graphon is None
        chances = parameters.edge_scale * graphon.weights
        self.varies = parameters.sampling == "iid" or bool((chances % 1).any())

    def manifest_entry(self, name_of: Callable[[BlockGraphon], str]) -> dict[str, Any]:
        return {"graphon": name_of(self.graphon)}

    def model_keywords(self) -> dict[str, Any]:
        """The model draws its own sample of the graphon, which already has the machines' traits."""
        of_runs = {name: getattr(self.parameters, name) for name in RUN_KEYS}
        return {"network": self.graphon, "n": self.n, **of_runs}

    def require_usable(self, earlier: Mapping[str, Any], *, local: bool) -> None:
        self.networks.require_room(self.networks.storage(self.theta), here=local)

    def require_reachable(self, passage: Passage) -> None:
        graphon, home = self.graphon, self.limit.reached
        opposed = graphon.masses[graphon.behaviour.always == float(passage.falling)].sum()
        if self.networks.sampling == "iid" and opposed:
            raise InputError(
                "with iid sampling, some networks have so many agents committed to the other "
                "action that the passage level can never be reached"
            )
        super().require_reachable(passage)
        is_ahead = (passage.share < home.J1) == passage.falling
        # On thin graphs small groups can tip first, which the mean field does not see.
        is_dense = self.networks.edge_scale * self.n >= _MANY_NEIGHBOURS
        within_reach = (passage.share if passage.falling else 1 - passage.share) > opposed
        if is_ahead and is_dense and within_reach:
            exponent = self.n * self.barrier_per_agent(home, passage.share)
            if exponent > 1.05 * math.log(LONGEST_TIME):
                size = f"roughly 10^{exponent / math.log(10):.0f}"
                raise InputError(f"{TOO_LONG}: for {self.n:,} agents it is {size}")

    def barrier_per_agent(self, state: SteadyState, level: float) -> float:
        return barrier(self.graphon, self.theta, state.adoption, level)

    @property
    def may_find_states(self) -> bool:
        return len(self.limit.states) > 1 and self.graphon.blocks > 2

    def states_after_runs(self, ends: RunEnds) -> tuple[Limit, Ints | None]:
        if not self.may_find_states:
            return self.limit, None
        shares = ends.by_block
        # An empty block has no share, and takes the mean of the others.
        filled = np.where(np.isnan(shares), np.nanmean(shares, axis=1, keepdims=True), shares)
        states = with_states_near(self.graphon, self.theta, self.limit.states, filled)
        limit = replace(self.limit, states=states)
        return limit, limit.nearest(shares)

    def burn_in(self, given: float | None, stored: float | None = None) -> BurnIn:
        if given == 0:
            return BurnIn(0.0)
        sampler, limit = self.networks, self.limit
        graphon, n, theta = self.graphon, self.n, self.theta
        setting, several = (graphon, n, theta, self.parameters.initial), len(limit.states) > 1
        proposed = burn_in_time(*setting)
        least = 0.0 if given is None else burn_in_time(*setting, TOLERATED_LEFTOVER)
        # With strong links, a sample has clusters that the mean field knows nothing of.
        sharpest = graphon.behaviour.active_beta.max()
        link_strength = sharpest / (sampler.edge_scale * n)
        dense = link_strength <= _WEAK_LINK and (
            sampler.edge_scale == 1 or n * sampler.edge_scale >= _MANY_NEIGHBOURS
        )
        # Then no state relaxes much slower than the steady one, so the mean field can be believed.
        contracts = dense and slowest_possible_rate(graphon) > 0.6 * limit.reached.rate > 0

        def pairs(most: int) -> CoupledRuns:
            thinning = min(sampler.edge_scale * n / most, 1) if most < n else sampler.edge_scale
            stand_in = replace(sampler, n=min(n, most), edge_scale=thinning)
            return CoupledRuns(stand_in, theta, self.shares)

        def forgets_within(time: float) -> bool:
            if contracts:
                return True
            time = min(time, LONGEST_EXTENSION)
            if several:
                small = n <= _SMALL_STAND_IN
                return small and pairs(n).meetings_of_extremes(proposed, time).fades_within(time)
            shortcut = dense and n > _SMALL_STAND_IN and sharpest <= _WEAK_LINK * _SMALL_STAND_IN
            if shortcut and pairs(_SMALL_STAND_IN).forgets_within(min(time, _QUICKLY)):
                return True
            if n > _LARGE_STAND_IN and time > _QUICKLY:
                return advice() < math.inf and pairs(_LARGE_STAND_IN).forgets_within(time)
            return pairs(_LARGE_STAND_IN).forgets_within(time)

        @cache
        def advice() -> float:
            if several:  # the start is then the question, and a longer burn-in would answer another
                return math.inf
            meetings = pairs(_LARGE_STAND_IN).meetings_of_extremes(proposed, LONGEST_EXTENSION)
            if n > _LARGE_STAND_IN and meetings.complete:
                usual = max(
                    _MUCH_THE_SAME * meetings.times.mean(), 2 / max(limit.reached.rate, 0.02)
                )
                return meetings.advice if meetings.spread <= usual else math.inf
            return meetings.advice

        fixed = stored if given is None else given
        return settle(proposed, least, fixed, forgets_within, advice, several=several)

    def control(
        self, schedule: Schedule, burn_in: BurnIn, *, forced: bool
    ) -> ControlVariate | None:
        sampler = self.networks
        if not sampler.can_store:
            return None
        setting = (self.graphon, self.n, self.theta, sampler.edge_scale)
        found = control_variate(
            *setting,
            # Storing a hashed graph changes a seed's runs, so that choice must stay as it was.
            count_masses=sampler.sampling == "iid" and sampler.storage(self.theta) == "hashed",
            horizon=schedule.horizon,
            records=schedule.records,
        )
        plain, controlled = (
            sampler.seconds(self.theta, schedule.length, records)
            for records in (0, schedule.records)
        )
        return found if found and (forced or found.saving > controlled / plain) else None

    def block_size_effect(self, replicates: Ints) -> Floats:
        """What each one owes to the block sizes that it drew."""
        if self.networks.sampling != "iid":
            return super().block_size_effect(replicates)
        try:
            response = MassResponse(expand(self.graphon, self.theta, self.networks.edge_scale))
        except InputError:
            return super().block_size_effect(replicates)
        first = int(replicates.min())
        keys = self.runs.keys(range(first, int(replicates.max()) + 1))[replicates - first]
        pieces = np.array_split(keys, 1 + len(keys) * self.graphon.blocks // _NUMBERS_AT_A_TIME)
        block_size_effect = np.hstack(
            [response.block_size_effect(self.networks.sizes(piece)) for piece in pieces]
        )
        # Runs that lack a type are left out of its mean, and the luck of the rest is not 0.
        absent = np.maximum(1 - response.groups @ self.graphon.masses, 0) ** self.n
        return np.asarray(block_size_effect * (absent < 1e-6 / self.n)[:, None])

    def notices(self) -> dict[str, list[str]]:
        return {"theta": self.parameters.notices()}

    def path(self, times: Floats) -> Floats:
        path = meanfield.trajectory(self.graphon, times, self.theta, self.parameters.initial)
        masses = self.members * self.graphon.masses
        return np.column_stack([path @ self.graphon.masses, *(path @ m / m.sum() for m in masses)])

    def setups(self, indices: range, control: ControlVariate | None) -> Iterator[ReplicateSetup]:
        yield ReplicateSetup(indices, self.runs, self.members, control)

    def forecast(self, found: Estimate, burn_in: BurnIn, limits: Floats) -> Forecast:
        setting = (self.graphon, self.n, self.parameters)
        predicted = graphon_theory.prediction(*setting)
        forecast = Forecast(
            J1=self.limit.reached.J1,
            J1_rounded=graphon_theory.rounded_limit(*setting),
            type_limits=type_means(self.graphon, self.limit.reached.adoption, self.members),
            reason=predicted.reason,
            remark=graphon_theory.excursion_doubt(*setting, found.high - found.mean),
            proven=NOT_PROVEN_IN_TRANSIENT
            if burn_in.keeps_transient
            else graphon_theory.proven(*setting),
        )
        if predicted.mean is None:
            return forecast
        if burn_in.keeps_transient:
            return forecast._replace(reason=NOT_STATIONARY)
        by_type = graphon_theory.prediction_by_type(*setting)
        return forecast._replace(
            predicted=predicted.mean,
            fluctuation=math.nan if predicted.deviation is None else predicted.deviation,
            type_predictions=by_type,
        )
