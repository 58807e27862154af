"""The burn-in for samples of a graphon. See docs/finite-size.md, "Burn-in".

Testing a burn-in on large networks is slow. So the test is skipped where the mean field can be
believed, and elsewhere a smaller sample of the same graphon may stand in.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from abm.internal import CoupledRuns, GraphonSampler
from abm.parameters.table import Parameters
from experiments.sources.burn_in import (
    LONGEST_EXTENSION,
    TOLERATED_LEFTOVER,
    BurnIn,
    choose_burn_in,
)
from experiments.sources.mean_field_limit import Limit
from meanfield import BlockGraphon
from meanfield.internal import Floats, burn_in_time, slowest_possible_rate

# A thinned sample is still dense if n times the edge scale is at least this.
MANY_NEIGHBOURS = 100
# A link is weak if it moves a logit agent's field by no more than this.
_WEAK_LINK = 0.5
# The mean field is believed if no state relaxes at less than this share of the steady one's rate.
_SIMILAR_RATE = 0.6
# A small network stands in for a larger one if it forgets its start within a short time.
_SMALL_STAND_IN = 500
_SHORT_TIME = 80.0
# A large one stands in if the times at which its runs forget spread by no more than this share of
# their mean, or than two relaxation times. For those, the rate counts as at least `_LEAST_RATE`.
_LARGE_STAND_IN = 100_000
_NARROW_SPREAD = 0.15
_LEAST_RATE = 0.02


@dataclass(frozen=True, eq=False)
class GraphonBurnIn:
    """Chooses the burn-in of one case. `shares` is each block's chance of starting on stag."""

    graphon: BlockGraphon
    sampler: GraphonSampler
    parameters: Parameters
    limit: Limit
    shares: Floats

    def choose(self, given: float | None, stored: float | None) -> BurnIn:
        """Return the burn-in. A time that is `given` or `stored` is only judged."""
        if given == 0:
            return BurnIn(0.0)
        shortest = 0.0
        if given is not None:
            theta, initial = self.parameters.theta, self.parameters.initial
            shortest = burn_in_time(self.graphon, self._n, theta, initial, TOLERATED_LEFTOVER)
        return choose_burn_in(
            proposed=self._proposed,
            shortest=shortest,
            fixed=stored if given is None else given,
            forgets_within=self._forgets_within,
            advised_time=lambda: self._advised_time,
            several_states=self._several_states,
            behaviour=self.graphon.behaviour,
        )

    @property
    def _n(self) -> int:
        return self.sampler.n

    @property
    def _several_states(self) -> bool:
        return len(self.limit.states) > 1

    @property
    def _largest_beta(self) -> float:
        """The β of a logit agent as steep as the steepest here. It is infinite for a step."""
        return 4 * float(self.graphon.behaviour.largest_gain.max())

    @cached_property
    def _proposed(self) -> float:
        """The time that the mean field needs to forget the start."""
        return burn_in_time(self.graphon, self._n, self.parameters.theta, self.parameters.initial)

    @property
    def _is_dense(self) -> bool:
        """Whether links are many and weak. If not, there are clusters that no mean field sees."""
        edge_scale = self.sampler.edge_scale
        link_strength = self._largest_beta / (edge_scale * self._n)
        has_many_links = edge_scale == 1 or self._n * edge_scale >= MANY_NEIGHBOURS
        return link_strength <= _WEAK_LINK and has_many_links

    @cached_property
    def _mean_field_suffices(self) -> bool:
        """Whether runs cannot linger, as no state relaxes much more slowly than the steady one."""
        least_similar_rate = _SIMILAR_RATE * self.limit.reached.rate
        return self._is_dense and slowest_possible_rate(self.graphon) > least_similar_rate > 0

    def _coupled_runs(self, most_agents: int) -> CoupledRuns:
        """Return coupled runs on at most so many agents, who keep their degrees if possible."""
        edge_scale = self.sampler.edge_scale
        if most_agents < self._n:
            edge_scale = min(edge_scale * self._n / most_agents, 1)
        stand_in = replace(self.sampler, n=min(self._n, most_agents), edge_scale=edge_scale)
        return CoupledRuns(stand_in, self.parameters.theta, self.shares)

    def _forgets_within(self, time: float) -> bool:
        """Return whether finite runs forget their start within this time."""
        if self._mean_field_suffices:
            return True
        n = self._n
        time = min(time, LONGEST_EXTENSION)
        if self._several_states:
            # Only a small network moves between steady states often enough to forget.
            if n > _SMALL_STAND_IN:
                return False
            meetings = self._coupled_runs(n).meetings_of_extremes(self._proposed, time)
            return meetings.all_met_well_before(time)
        if self._small_stand_in_forgets_within(min(time, _SHORT_TIME)):
            return True
        if n > _LARGE_STAND_IN and time > _SHORT_TIME and self._advised_time == math.inf:
            return False
        return self._coupled_runs(_LARGE_STAND_IN).forgets_within(time)

    def _small_stand_in_forgets_within(self, time: float) -> bool:
        """Return whether a small network can stand in, and forgets its start within this time."""
        links_stay_weak = self._largest_beta <= _WEAK_LINK * _SMALL_STAND_IN
        can_stand_in = self._is_dense and self._n > _SMALL_STAND_IN and links_stay_weak
        return can_stand_in and self._coupled_runs(_SMALL_STAND_IN).forgets_within(time)

    @cached_property
    def _advised_time(self) -> float:
        """The burn-in that finite runs need, or infinity if none can be advised."""
        if self._several_states:
            # The start is then part of the question, and a longer burn-in would answer another.
            return math.inf
        pairs = self._coupled_runs(_LARGE_STAND_IN)
        meetings = pairs.meetings_of_extremes(self._proposed, LONGEST_EXTENSION)
        if self._n > _LARGE_STAND_IN and meetings.complete:
            two_relaxation_times = 2 / max(self.limit.reached.rate, _LEAST_RATE)
            tolerated_spread = max(_NARROW_SPREAD * meetings.times.mean(), two_relaxation_times)
            return meetings.advice if meetings.spread <= tolerated_spread else math.inf
        return meetings.advice
