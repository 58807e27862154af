"""What a wiring must satisfy, and what theory says that it is worth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from abm.internal import symmetric_matrix
from meanfield.internal import Behaviour, Floats, Ints, Pairs, graph_adjoint, with_loops

_EXACT_DEGREE, _SWEEPS = 8, 60


class Valued(NamedTuple):
    links: Ints
    value: float
    adoption: Floats
    weights: Floats  # how much total adoption gains from a push on each agent


@dataclass(frozen=True, eq=False)
class Problem:
    """θ is at most 1/2 here, so more adoption is better; the caller may swap the actions."""

    agents: Behaviour  # with β over the payoff scale
    theta: float
    initial: float | Floats  # for all agents, or for each
    min_degree: int
    max_degree: int
    connected: bool

    @cached_property
    def slope(self) -> Floats:
        return self.agents.active_beta

    @property
    def n(self) -> int:
        return len(self.agents)

    @property
    def constrained(self) -> bool:
        return self.min_degree > 0 or self.max_degree < self.n - 1 or self.connected

    def ends(self, links: Ints) -> Ints:
        return np.stack(np.divmod(links, self.n), axis=-1)

    def code(self, first: Ints, second: Ints) -> Ints:
        return np.minimum(first, second).astype(np.int64) * self.n + np.maximum(first, second)

    def degrees(self, links: Ints) -> Ints:
        return np.bincount(self.ends(links).ravel(), minlength=self.n)

    def adjacency(self, links: Ints) -> Any:
        return _adjacency(self.n, self.ends(links))

    def components(self, links: Ints) -> Ints:
        return np.asarray(connected_components(self.adjacency(links), directed=False)[1])

    def out_of_bounds(self, degrees: Ints) -> Ints:
        return np.maximum(self.min_degree - degrees, 0) + np.maximum(degrees - self.max_degree, 0)

    def faults(self, links: Ints) -> int:
        """0 if the constraints are met; each missing or surplus end, or extra part, adds 1."""
        parts = self.components(links).max() if self.connected else 0
        return int(self.out_of_bounds(self.degrees(links)).sum() + parts)

    def valued(self, candidates: Sequence[Ints], guess: Floats | None = None) -> list[Valued]:
        """By pairs, for all candidates at once as parts of one graph."""
        n, count = self.n, len(candidates)
        ends = np.concatenate([self.ends(links) + k * n for k, links in enumerate(candidates)])
        agents = self.agents[np.tile(np.arange(n), count)]
        pairs = Pairs(_adjacency(count * n, ends), agents, self.theta, _EXACT_DEGREE)
        start = np.tile(self.agents.started(self.initial) if guess is None else guess, count)
        slope = np.tile(self.slope, count)
        state = pairs.solve(slope, pairs.independent(start), 1e-4 / n, _SWEEPS)
        weights = np.minimum(graph_adjoint(pairs.influence(state), 25)[0], n)
        parts = [slice(k * n, k * n + n) for k in range(count)]
        return [
            Valued(links, float(state.adoption[part].mean()), state.adoption[part], weights[part])
            for links, part in zip(candidates, parts, strict=True)
        ]

    def with_loops(self, links: Ints) -> float:
        """A better value than the pairs', which flatter cliques; but slower."""
        pairs = Pairs(self.adjacency(links), self.agents, self.theta, 3 * _EXACT_DEGREE)
        start = pairs.independent(self.agents.started(self.initial))
        state = pairs.solve(self.slope, start, 1e-4 / self.n, _SWEEPS)
        corrected = with_loops(pairs, self.slope, state)
        return float((corrected if corrected.settled else state).adoption.mean())


def has(links: Ints, wanted: Ints) -> NDArray[np.bool_]:
    if not len(links):
        return np.zeros(wanted.shape, bool)
    return np.asarray(links[np.minimum(np.searchsorted(links, wanted), len(links) - 1)] == wanted)


def changed(links: Ints, removed: Ints, added: Ints) -> Ints:
    kept, added = np.delete(links, np.searchsorted(links, removed)), np.sort(added)
    return np.insert(kept, np.searchsorted(kept, added), added)


def _adjacency(n: int, ends: Ints) -> Any:
    matrix = symmetric_matrix(n, ends).astype(np.float64)
    matrix.sort_indices()
    return matrix
