"""A given network as a source: every replicate runs on it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from abm import Network
from abm.importing.labelled import LabelledGraph
from abm.internal import (
    CoupledRuns,
    ExactLaw,
    FixedNetwork,
    Graph,
    Schedule,
    populate,
    scaled_agents,
    shares_by_block,
)
from abm.parameters.table import Parameters
from experiments.estimates import Estimate, estimate_share
from experiments.sources.burn_in import (
    NOT_PROVEN_IN_TRANSIENT,
    NOT_STATIONARY,
    BurnIn,
    burn_in_on_graphs,
)
from experiments.sources.graphon_theory import Limit
from experiments.sources.network_theory import NetworkAnalysis, exact_or_none, type_names
from experiments.sources.source import Forecast, ReplicateSetup, Source
from meanfield import BlockGraphon
from meanfield.internal import (
    MACHINE,
    OUTSIDE_PROOF,
    PAIRS_ALONE,
    STRAYS,
    WITH_LOOPS,
    Behaviour,
    ControlVariate,
    Floats,
    GraphPrediction,
    GraphState,
    Guarantee,
    SteadyState,
    graph_skewness,
    graph_trajectory,
    guarantee_on_graph,
    unseen_effect,
)

BY_PAIRS_ALONE = "predicted by pairs alone: the network is too large to correct for loops"
# How far a prediction may lie from a trustworthy measurement before it is withheld.
TOLERATED = {WITH_LOOPS: 0.005, PAIRS_ALONE: 0.02}
# A family predicts dozens of graphs, and the exact chain of 15 agents takes a second for each.
_EXACT_IN_FAMILY_UP_TO = 10


def network_of(
    graph: LabelledGraph,
    parameters: Parameters,
    seed: int,
    links: Graph | None = None,
    machines: NDArray[np.bool_] | None = None,
) -> Network:
    """Populate the graph as every command does for this seed; see `populate`."""
    return populate(graph, parameters, [seed, 1], links, machines)


def members_of(network: Network, types: Sequence[str]) -> Floats:
    return np.asarray(1.0 * (np.array(types)[:, None] == np.array(network.block_types)))


def means_by_type(network: Network, members: Floats, adoption: Floats) -> Floats:
    """Over all agents, and then over each type; NaN for a type with no agents."""
    sizes = members @ network.block_sizes
    totals = members @ np.bincount(network.blocks, adoption, members.shape[1])
    return np.append(adoption.mean(), totals / np.where(sizes > 0, sizes, np.nan))


def contradiction(predicted: float, method: str, found: Estimate, burn_in: BurnIn) -> str:
    """The theory's own guards come first; what runs have `found` is the last line of defence."""
    off, noise = abs(predicted - found.mean), 2 * (found.high - found.mean)
    refuted = burn_in.suffices and off > TOLERATED[method] + noise
    return f"the theory is {off:.3f} off on this network" if refuted else ""


class NetworkSource(Source):
    """It keeps a few numbers an agent, not the `analysis`: a study holds one for each case."""

    def __init__(
        self,
        analysis: NetworkAnalysis,
        key: int,
        types: Sequence[str] = (),
        parameters: Parameters | None = None,
    ) -> None:
        """A family's graph gets the family's `types`, and a study's network its `parameters`."""
        self._parameters, self.block_sizes = parameters, analysis.network.block_sizes
        self.network, self.theta, self.key = analysis.network, analysis.theta, key
        self.in_family, self.caveat = bool(types), self.network.placement_note
        self.networks, self.shares = (
            FixedNetwork(self.network),
            shares_by_block(self.network, analysis.initial),
        )
        self.start, self.types = (
            float(analysis.agents.started(analysis.start).mean()),
            [*types] or type_names(self.network),
        )
        self.members = members_of(self.network, self.types)
        self.state, self.several = analysis.mean_field, analysis.extremes is not None
        self.prediction = analysis.prediction._replace(influence=None)
        self._control, self._guess = analysis.control(self.types), analysis.best_guess
        self._notices = analysis.notices()
        low, high = analysis.extremes or (self.state, self.state)
        self.corners = [self._by_type(state) for state in (low, self.state, high)]
        self.limit = Limit.between(self.corners, self.members @ self.network.block_sizes / self.n)
        self._flow: tuple[float, Any] = (0.0, None)

    def manifest_entry(self, name_of: Callable[[BlockGraphon], str]) -> dict[str, Any]:
        parameters = self._parameters
        assert parameters is not None
        assert parameters.network is not None
        entry: dict[str, Any] = {"network": parameters.network.digest, "types": self.types}
        if parameters.placement != "random":
            types = np.array(self.network.block_types)[self.network.blocks]
            entry["machines"] = np.flatnonzero(types == MACHINE).tolist()
        return entry

    def burn_in(self, given: float | None, stored: float | None = None) -> BurnIn:
        pairs = CoupledRuns(self.networks, self.theta, self.shares)
        return burn_in_on_graphs(pairs, self.state.rate, given, stored, several=self.several)

    def control(
        self, schedule: Schedule, burn_in: BurnIn, *, forced: bool
    ) -> ControlVariate | None:
        # Where runs linger, an interval of the control variate would rest on rare excursions.
        if (control := self._control) is None or (burn_in.extended and not forced):
            return None
        shape = (*self._graph(), self.state, control.weights, schedule.horizon)
        return control._replace(skewness=graph_skewness(*shape))

    def estimate(
        self, values: Floats, control: ControlVariate | None, schedule: Schedule
    ) -> Estimate:
        if control is None:
            return estimate_share(values)
        unseen = unseen_effect(self._guess, control.weights, len(values) * schedule.records)
        return estimate_share(values, control.skewness, unseen)

    def notices(self) -> dict[str, list[str]]:
        return self._notices

    def setups(self, indices: range, control: ControlVariate | None) -> Iterator[ReplicateSetup]:
        yield ReplicateSetup(indices, self.runs, self.members, control, blocks=self.network.blocks)

    def path(self, times: Floats) -> Floats:
        from scipy.interpolate import CubicHermiteSpline

        if times[-1] > self._flow[0]:
            blocks = self.network.blocks
            of_agent = (np.ones(self.n), (self.members.argmax(axis=0)[blocks], np.arange(self.n)))
            sums = sparse.csr_array(of_agent, (len(self.types), self.n))
            start = self.shares[blocks]
            knots = graph_trajectory(*self._graph(), self.theta, start, times[-1], sums)
            self._flow = times[-1], CubicHermiteSpline(*knots)
        spline, sizes = self._flow[1], self.members @ self.network.block_sizes
        playing = spline(np.minimum(times, spline.x[-1]))
        return np.column_stack(
            [playing.sum(axis=1) / self.n, playing / np.where(sizes > 0, sizes, np.nan)]
        )

    @cached_property
    def proven(self) -> Guarantee:
        return guarantee_on_graph(*self._graph(), self.theta)

    def checked_prediction(
        self, found: Estimate, burn_in: BurnIn, law: ExactLaw | None
    ) -> GraphPrediction:
        prediction = self.prediction
        if prediction.adoption is None or prediction.method is None:
            return prediction
        if burn_in.keeps_transient:
            return GraphPrediction(None, reason=NOT_STATIONARY)
        if self.several and burn_in.warning:
            return GraphPrediction(None, reason="the network has several steady states")
        if self.in_family and prediction.needs_exact_check and law is None:
            return GraphPrediction(None, reason=STRAYS)
        if not self.in_family and self.proven.excludes(prediction.adoption.mean()):
            return GraphPrediction(None, reason=OUTSIDE_PROOF)
        if law:
            found, burn_in = Estimate(law.mean, law.mean, law.mean), BurnIn(math.inf)
        reason = contradiction(prediction.adoption.mean(), prediction.method, found, burn_in)
        return GraphPrediction(None, reason=reason) if reason else prediction

    def forecast(self, found: Estimate, burn_in: BurnIn, limits: Floats) -> Forecast:
        too_slow = self.in_family and self.n > _EXACT_IN_FAMILY_UP_TO
        law = (
            None if self.prediction.reason or too_slow else exact_or_none(self.network, self.theta)
        )
        prediction, state = self.checked_prediction(found, burn_in, law), self.limit.reached
        forecast = Forecast(
            state.J1, state.J1, type_limits=state.adoption, reason=prediction.reason
        )
        if not self.in_family:
            proven = NOT_PROVEN_IN_TRANSIENT if burn_in.keeps_transient else self.proven
            forecast = forecast._replace(proven=proven)
        if prediction.adoption is None:
            return forecast
        means = means_by_type(self.network, self.members, prediction.adoption)
        remark = BY_PAIRS_ALONE if prediction.method == PAIRS_ALONE else ""
        return forecast._replace(predicted=means[0], type_predictions=means[1:], remark=remark)

    def _graph(self) -> tuple[Any, Behaviour]:
        return self.network.adjacency(), scaled_agents(self.network)

    def _by_type(self, state: GraphState) -> SteadyState:
        means = means_by_type(self.network, self.members, state.adoption)
        return SteadyState(means[1:], float(means[0]), state.rate)
