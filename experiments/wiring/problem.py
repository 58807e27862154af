"""The constraints that a wiring must meet, and the adoption that theory predicts for it.

Throughout this folder, the link between agents i < j is coded as the single number i·n + j, and a
network is a sorted array of such codes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from abm.internal import symmetric_matrix
from meanfield.internal import Behaviour, Floats, Ints, Pairs, graph_adjoint, with_loops

# The search solves the pair approximation very often, so it does so more roughly than `compare`.
_EXACT_DEGREE = 8  # up to this degree, the law of an agent's field is worked out exactly
_EXACT_DEGREE_FOR_FINALISTS = 3 * _EXACT_DEGREE
_TOLERANCE = 1e-4  # on the change per sweep, summed over the agents of one network
_MAX_SWEEPS = 60
_ADJOINT_STEPS = 25


class Candidate(NamedTuple):
    """A candidate network, and what the pair approximation predicts for it."""

    links: Ints
    value: float  # the mean adoption
    adoption: Floats  # of each agent
    weights: Floats  # how much total adoption gains from a push on each agent


@dataclass(frozen=True, eq=False)
class Problem:
    """The agents to be wired, and the constraints on their network.

    θ is at most 1/2 here, so more adoption is better. For a larger θ, `Request.problem` swaps the
    two actions first.
    """

    agents: Behaviour  # with β divided by the payoff scale
    theta: float
    initial: float | Floats  # for all agents, or for each
    min_degree: int
    max_degree: int
    connected: bool

    @cached_property
    def slope(self) -> Floats:
        """Each agent's β over the payoff scale, which is 0 if the agent is committed."""
        return self.agents.active_beta

    @property
    def n(self) -> int:
        """The number of agents."""
        return len(self.agents)

    @property
    def constrained(self) -> bool:
        """Whether the constraints rule out any network."""
        return self.min_degree > 0 or self.max_degree < self.n - 1 or self.connected

    def ends(self, links: Ints) -> Ints:
        """Return the two agents of each link, along a new last axis."""
        return np.stack(np.divmod(links, self.n), axis=-1)

    def code(self, first: Ints, second: Ints) -> Ints:
        """Return the code of the link between each `first` agent and its `second`."""
        return np.minimum(first, second).astype(np.int64) * self.n + np.maximum(first, second)

    def encode(self, ends: Ints) -> Ints:
        """Return the codes of links that are given as rows of two agents; this undoes `ends`."""
        return self.code(ends[:, 0], ends[:, 1])

    def degrees(self, links: Ints) -> Ints:
        """Return each agent's number of links."""
        return np.bincount(self.ends(links).ravel(), minlength=self.n)

    def adjacency(self, links: Ints) -> Any:
        """Return the sparse adjacency matrix."""
        return _adjacency(self.n, self.ends(links))

    def components(self, links: Ints) -> Ints:
        """Return the number of each agent's connected component, counting from 0."""
        _, labels = connected_components(self.adjacency(links), directed=False)
        return np.asarray(labels)

    def out_of_bounds(self, degrees: Ints) -> Ints:
        """Return how far each degree lies below the minimum or above the maximum."""
        return np.maximum(self.min_degree - degrees, 0) + np.maximum(degrees - self.max_degree, 0)

    def violations(self, links: Ints) -> int:
        """Return the number of violations of the constraints, which is 0 if they are met.

        Each missing or surplus end of a link counts once. If the network must be connected, so
        does each component after the first.
        """
        extra_components = self.components(links).max() if self.connected else 0
        return int(self.out_of_bounds(self.degrees(links)).sum() + extra_components)

    def valued(self, candidates: Sequence[Ints], guess: Floats | None = None) -> list[Candidate]:
        """Return the pair approximation of each candidate ("The prediction", docs/networks.md).

        The iteration starts from `guess`, an adoption per agent, or else from the initial shares.
        For speed, all candidates are solved at once, as the disjoint parts of one graph.
        """
        n = self.n
        copies = len(candidates)
        ends = np.concatenate([self.ends(links) + k * n for k, links in enumerate(candidates)])
        agents = self.agents[np.tile(np.arange(n), copies)]
        pairs = Pairs(_adjacency(copies * n, ends), agents, self.theta, _EXACT_DEGREE)
        start = np.tile(self.agents.started(self.initial) if guess is None else guess, copies)
        slope = np.tile(self.slope, copies)
        state = pairs.solve(slope, pairs.independent(start), _TOLERANCE / n, _MAX_SWEEPS)
        adjoint, _ = graph_adjoint(pairs.influence(state), _ADJOINT_STEPS)
        weights = np.minimum(adjoint, n)  # the adjoint diverges near a bifurcation

        results = []
        for k, links in enumerate(candidates):
            part = slice(k * n, (k + 1) * n)
            adoption = state.adoption[part]
            results.append(Candidate(links, float(adoption.mean()), adoption, weights[part]))
        return results

    def with_loops(self, links: Ints) -> float:
        """Return the mean adoption with the loop correction ("The prediction", docs/networks.md).

        This is slower than the pair approximation, but more accurate: pairs overrate cliques.
        """
        pairs = Pairs(self.adjacency(links), self.agents, self.theta, _EXACT_DEGREE_FOR_FINALISTS)
        start = pairs.independent(self.agents.started(self.initial))
        state = pairs.solve(self.slope, start, _TOLERANCE / self.n, _MAX_SWEEPS)
        corrected = with_loops(pairs, self.slope, state)
        return float((corrected if corrected.settled else state).adoption.mean())


def has(links: Ints, wanted: Ints) -> NDArray[np.bool_]:
    """Return whether each of the `wanted` links is among the sorted `links`."""
    if not len(links):
        return np.zeros(wanted.shape, bool)
    # A binary search is quicker than `np.isin`, which would sort the links again.
    positions = np.minimum(np.searchsorted(links, wanted), len(links) - 1)
    return np.asarray(links[positions] == wanted)


def changed(links: Ints, removed: Ints, added: Ints) -> Ints:
    """Return the sorted `links` without the `removed` ones and with the `added` ones."""
    kept = np.delete(links, np.searchsorted(links, removed))
    added = np.sort(added)
    return np.insert(kept, np.searchsorted(kept, added), added)


def _adjacency(n: int, ends: Ints) -> Any:
    """Return the adjacency matrix with sorted indices, as `Pairs` needs it."""
    matrix = symmetric_matrix(n, ends).astype(np.float64)
    matrix.sort_indices()
    return matrix
