"""What theory says of one given network: its mean field, and the finite-size prediction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abm import Network, exact_law
from abm.internal import MAX_EXACT, ExactLaw, scaled_agents, shares_by_agent, weak_incentives
from experiments.formats.text import Notify
from meanfield import InputError
from meanfield.internal import (
    MAX_TYPES,
    Behaviour,
    ControlVariate,
    Floats,
    GraphPrediction,
    GraphState,
    checks,
    graph_adjoint,
    graph_steady_state,
    mean_field_influence,
    predict_on_graph,
    type_shares,
)


@dataclass(frozen=True, eq=False)
class NetworkAnalysis:
    network: Network
    theta: float
    initial: float | tuple[float, ...]  # one share, or one per type

    @cached_property
    def start(self) -> float | Floats:
        """The chance of starting on stag, for all agents or for each."""
        return shares_by_agent(self.network, self.initial)

    @cached_property
    def adjacency(self) -> Any:
        return self.network.adjacency()

    @cached_property
    def agents(self) -> Behaviour:
        return scaled_agents(self.network)

    @cached_property
    def mean_field(self) -> GraphState:
        return graph_steady_state(self.adjacency, self.agents, self.theta, self.start)

    @cached_property
    def extremes(self) -> tuple[GraphState, GraphState] | None:
        """The lowest and the highest steady state of the mean field, if they differ."""
        if (self.agents.active_beta * np.diff(self.adjacency.indptr)).max() <= 4:
            return None
        low, high = (graph_steady_state(self.adjacency, self.agents, self.theta, a) for a in (0, 1))
        return (low, high) if np.mean(high.adoption - low.adoption) > 1e-4 else None

    @cached_property
    def prediction(self) -> GraphPrediction:
        setting = (self.adjacency, self.agents, self.theta, self.mean_field)
        return predict_on_graph(*setting, several=self.extremes is not None)

    @property
    def best_guess(self) -> Floats:
        """Of each agent's adoption."""
        predicted = self.prediction.adoption
        return self.mean_field.adoption if predicted is None else predicted

    @cached_property
    def rough_influence(self) -> Any:
        """How much each agent's action moves each neighbour's choice, by the mean field."""
        return mean_field_influence(self.adjacency, self.agents.beta, self.mean_field.adoption)

    def control(self, types: Sequence[str], *, rough: bool = False) -> ControlVariate | None:
        """None where there is no single steady state to linearise about."""
        if not self.mean_field.converged or (not rough and self.extremes):
            return None
        influence = None if rough else self.prediction.influence
        influence = self.rough_influence if influence is None else influence
        weights, settled = graph_adjoint(influence)
        if not settled:
            return None
        of_block = np.array([types.index(name) for name in self.network.block_types])
        shares = type_shares(influence, of_block[self.network.blocks], len(types))
        weights[self.agents.committed] = 0  # they follow no logit rule, and have no term
        return ControlVariate(weights, shares[:, of_block], math.inf, 0.0)

    def notices(self) -> dict[str, list[str]]:
        unsettled = "the mean field on the graph is near a bifurcation and has not settled"
        return {
            "scale": [weak_incentives(self.network)],
            "settling": [] if self.mean_field.converged else [unsettled],
        }


def type_names(network: Network) -> list[str]:
    names = list(dict.fromkeys(network.block_types))
    checks.whole("the number of node types", len(names), 1, MAX_TYPES)
    return names


def exact_or_none(
    network: Network, theta: float, notify: Notify = lambda _: None
) -> ExactLaw | None:
    if network.n > MAX_EXACT:
        return None
    try:
        return exact_law(network, theta)
    except InputError as error:
        notify(str(error))
        return None
