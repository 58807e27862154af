"""What every source of networks can say."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.internal import (
    FixedNetwork,
    GraphonSampler,
    Monitor,
    Passage,
    Runs,
    Schedule,
    random_start,
    require_within_reach,
)
from experiments.estimates import Estimate, estimate_share
from experiments.sources.burn_in import BurnIn
from experiments.sources.graphon_theory import Limit
from meanfield import BlockGraphon
from meanfield.internal import ControlVariate, Floats, Guarantee, Ints, SteadyState


class Forecast(NamedTuple):
    """What theory says of a case. `reason` explains a missing prediction."""

    J1: float = math.nan
    J1_rounded: float = math.nan
    predicted: float = math.nan
    fluctuation: float = math.nan
    type_limits: Floats | float = math.nan
    type_predictions: Floats | float = math.nan
    reason: str = ""
    remark: str = ""
    # A family's theory is an average over sampled graphs, and so has a sampling error.
    graphs: int = 0  # on how many the prediction was made
    J1_half_width: float = math.nan
    predicted_half_width: float = math.nan
    proven: Guarantee = Guarantee(None, None)


class ReplicateSetup(NamedTuple):
    """What some replicates run on: one network, or fresh samples of one graphon."""

    indices: range
    runs: Runs
    members: Floats  # (types, blocks) 1 where a block is of a type
    control: ControlVariate | None
    limits: Floats = np.zeros(0)  # a family's graph has a mean field of its own: overall, by type
    # On a given graph, each agent's block. Its steady states are then known by type, whereas a
    # graphon's are known by block.
    blocks: NDArray[Any] | None = None


class RunEnds(NamedTuple):
    """How the replicates ended, with a row for each. What the source does not need is empty."""

    adoption: Floats
    by_block: Floats
    limits: Floats  # the mean field on the replicate's own graph: overall, and by type


class Source(ABC):
    """`key` fixes the random numbers of its replicates."""

    key: int
    networks: GraphonSampler | FixedNetwork
    theta: float
    shares: Floats  # each block's chance of starting on stag
    start: float  # and the mean of that over the agents
    block_sizes: Ints
    limit: Limit
    types: list[str]
    members: Floats  # (types, blocks) 1 where a block is of a type
    varies = False  # whether the network differs between replicates
    graphon: BlockGraphon | None = None  # that the networks are samples of, if they are
    is_designed = False  # whether that graphon was designed for these very parameters
    caveat = ""  # what a reader of the measured mean must know about the network

    @property
    def runs(self) -> Runs:
        return Runs(self.networks, self.theta, random_start(self.shares), self.key)

    @property
    def n(self) -> int:
        return self.networks.n

    @property
    def centre(self) -> float:
        """The adoption from which stored replicates measure their squared gaps."""
        return self.limit.reached.J1

    @abstractmethod
    def manifest_entry(self, name_of: Callable[[BlockGraphon], str]) -> dict[str, Any]:
        """Return what a results folder records of the source, so as to resume with the same one.

        `name_of` stores a graphon in the manifest, and returns the name that it has there.
        """

    def model_keywords(self) -> dict[str, Any]:
        """Return the keywords with which the Mesa model runs on the first of these networks."""
        network = self.networks.draw(self.key, self.networks.storage(self.theta), Monitor())
        return {"network": network, "theta": self.theta, "initial": self.shares}

    def require_usable(self, earlier: Mapping[str, Any], *, local: bool) -> None:
        """Refuse a source that is too large, or that differs from its `earlier` manifest entry."""
        return

    def require_reachable(self, passage: Passage) -> None:
        """Refuse a passage that the agents' traits, or the mean field, show to be hopeless."""
        require_within_reach(passage, self.block_sizes, self.networks.behaviour)

    def barrier_per_agent(self, state: SteadyState, level: float) -> float:
        """Estimate the logarithm of the time from a steady state to a level, divided by n.

        This is the estimate for normal fluctuations, which are wider the more slowly they relax.
        """
        gap = abs(level - state.J1)
        variance = max(state.J1 * (1 - state.J1), gap)
        return gap**2 * min(state.rate, 1) / (2 * variance)

    @property
    def may_find_states(self) -> bool:
        """Whether runs may end in a steady state that is not known beforehand."""
        return False

    def states_after_runs(self, ends: RunEnds) -> tuple[Limit, Ints | None]:
        """Return all steady states that are known once the runs have ended.

        If these may differ from those in `limit`, also return the one that each run ended near.
        """
        return self.limit, None

    @abstractmethod
    def burn_in(self, given: float | None, stored: float | None = None) -> BurnIn:
        """One that is `given`, or `stored` with earlier replicates, is only judged."""

    @abstractmethod
    def control(
        self, schedule: Schedule, burn_in: BurnIn, *, forced: bool
    ) -> ControlVariate | None:
        """The control variate, if it is safe and pays, or if stored replicates have `forced` it.

        The choice rests on the parameters alone: one made from results would spoil the intervals.
        """

    def window_mean(self, schedule: Schedule) -> Floats:
        """The mean field's time average over the horizon, as `path` lists it."""
        from scipy.integrate import simpson

        # Finest at the start, where the flow is fastest.
        times = np.expm1(np.linspace(0, math.log1p(schedule.horizon), 1001))
        return np.asarray(simpson(self.path(schedule.burn_in + times), x=times, axis=0) / times[-1])

    def seconds(self, duration: float, controlled_records: int) -> float:
        """A rough guess for one replicate."""
        return self.networks.seconds(self.theta, duration, controlled_records)

    def theory_seconds(self, replicates: int) -> float:
        """Guess how long planning and predicting take, where that is long beside the runs."""
        return 0.0

    def library_versions(self) -> str:
        """Name the versions, in this process, of other packages that decide the networks."""
        return ""

    def bytes_needed(self, storage: str) -> float:
        return self.networks.bytes_needed(storage)

    def notices(self) -> dict[str, list[str]]:
        """What the user should know before any run, by its kind."""
        return {}

    @abstractmethod
    def path(self, times: Floats) -> Floats:
        """The mean field's adoption: a column for all agents, then one for each type."""

    @abstractmethod
    def forecast(self, found: Estimate, burn_in: BurnIn, limits: Floats) -> Forecast:
        """Given what runs have `found`, and the `limits` of each one's `ReplicateSetup`."""

    @abstractmethod
    def setups(self, indices: range, control: ControlVariate | None) -> Iterator[ReplicateSetup]:
        """What these replicates run on, in order."""

    def block_size_effect(self, replicates: Ints) -> Floats:
        """A known part of each one's control variate whose mean is 0: overall, and by type."""
        return np.zeros((1 + len(self.types), 1))

    def estimate(
        self, values: Floats, control: ControlVariate | None, schedule: Schedule
    ) -> Estimate:
        """Of adoption, from one value a replicate."""
        return estimate_share(values, control.skewness if control else 0.0)
