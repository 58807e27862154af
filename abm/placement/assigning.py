"""Giving a graph its agents: who is a machine, where that is open, and what each does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.importing.labelled import LabelledGraph
from abm.kernels.layout import Array, Graph
from abm.networks.network import Network, from_labelled, stored_links
from abm.placement.best import best_placement, check_search_size
from meanfield import checks, defaults
from meanfield.behaviour import Trait
from meanfield.checks import InputError
from meanfield.graphon import MACHINE, Population

_ONE_DRAW = (
    "the machines are one random draw, and the interval holds for that draw only; another seed "
    "places them elsewhere, which can move the result by far more"
)
_TIES_DRAWN = (
    "chance chose some machines among nodes of equal degree, and the interval holds for that "
    "draw only; another seed may choose others"
)


@dataclass(frozen=True, eq=False)
class Casting:
    """The population's shares apply to a graph without types. `initial` may be one a type."""

    population: Population
    payoff_scale: float | str
    theta: float = defaults.THETA
    initial: float | Sequence[float] = defaults.INITIAL
    traits: Sequence[Trait] = ()
    placement: str = defaults.PLACEMENT

    def network(
        self,
        graph: LabelledGraph,
        rng: Any,
        links: Graph | None = None,
        machines: Array | None = None,
    ) -> Network:
        """Give the graph its agents. `machines` is a placement that was found earlier."""
        placement = checks.choice("placement", self.placement, checks.PLACEMENTS)
        links = links or stored_links(checks.agent_count(len(graph.nodes)), graph.ends)
        if graph.types:
            if placement != defaults.PLACEMENT:
                raise InputError(
                    "placement has no effect, since the nodes have types; it needs a human share"
                )
            return self._built(graph, links)
        if machines is None:
            machines = self._placed(graph.with_random_types(self.population.masses[0], rng), links)
        network = self._built(graph.with_machines(machines), links)
        return replace(network, placement_note=self._note_on_chance(network, machines))

    def _built(self, graph: LabelledGraph, links: Graph) -> Network:
        return from_labelled(graph, self.population, self.payoff_scale, links, self.traits)

    def _placed(self, with_random_types: LabelledGraph, links: Graph) -> Array:
        """Choose as many machines as were `with_random_types` at random, by this placement."""
        random: Array = np.array(with_random_types.types) == MACHINE
        count = int(random.sum())
        if self.placement == defaults.PLACEMENT or count in (0, links.n):
            return random
        # Among equal degrees chance decides, or one corner of a lattice would get them all.
        tie_breaks = np.random.default_rng(np.flatnonzero(random)).random(links.n)
        rank = np.argsort(np.lexsort((tie_breaks, links.degree)))
        simple = {"random": random, "hubs": rank >= links.n - count, "periphery": rank < count}
        if self.placement in simple:
            return simple[self.placement]
        check_search_size(links.n, len(with_random_types.ends))
        return best_placement(
            lambda machines: self._built(with_random_types.with_machines(machines), links),
            list(simple.values()),
            self.theta,
            checks.initial_shares(self.initial, 2),
        )

    def _note_on_chance(self, network: Network, machines: Array) -> str:
        """Say so if chance had a part in the placement, and another draw could differ."""
        n, degrees = network.n, network.arrays.degree
        kinds_of_agent = len(network.behaviour.kinds(np.zeros(len(network.behaviour), np.int64))[0])
        all_alike = kinds_of_agent == 1 and np.ptp(self.initial) == 0
        all_places_alike = network.expected_edges() in (0, n * (n - 1) / 2)
        if all_alike or all_places_alike or machines.sum() in (0, n) or self.placement == "best":
            return ""
        if self.placement == "random":
            return _ONE_DRAW
        return _TIES_DRAWN if np.isin(degrees[machines], degrees[~machines]).any() else ""
