"""The pair approximation, which treats each link as a four-state chain and ignores loops.

An agent's neighbours are taken to be independent given its own action. That is exact on a tree
if the chain is reversible, as only the logit without trembles makes it. See "Pairs" in
docs/networks.md and in docs/weighted-theory.md.

An "entry" is a stored entry (i, j) of the adjacency matrix: agent i, looking at its neighbour j.
Arrays over entries follow the order of `Pairs.adjacency`, which stores each link both ways.
"""

from typing import Any, NamedTuple

import numpy as np

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats
from meanfield.graphs.link_matrix import is_simple, stored_both_ways, with_entries
from meanfield.graphs.probit_mixture import noise_behind
from meanfield.graphs.replies import ResponseAverager, Responses
from meanfield.graphs.weighted_replies import WeightedAverager
from meanfield.reply import FunctionReply

# These floors keep ratios defined for agents who practically never change their action.
_MIN_CHANCE = 1e-150
_MIN_RATE = 1e-30
_MAX_SWEEPS = 400
# Neighbours are counted exactly up to the first of these degrees whose work is affordable.
_EXACT_DEGREES = (512, 128, 48, 24, 12)
_MAX_EXACT_WORK = 2e6
_ENTRIES_PER_CHUNK = 16_384  # Small chunks keep the temporary arrays in the cache.


class PairState(NamedTuple):
    """The pair approximation after some sweeps.

    Attributes:
        adoption: each agent's chance of playing stag, with shape (n,).
        chances: the neighbour's chance of stag if the agent plays hare (row 0) or stag (row 1),
            with shape (2, entries).
        influence: how much the neighbour's action moves the agent's choice, with shape (entries,).
        turnover: the sum of the chances that a revision ends hare, and that it ends stag. It is
            tiny for an agent whom its neighbours hold in either action.
        slope: the slopes that the last sweep used.
        settled: whether the sweeps have converged.
    """

    adoption: Floats
    chances: Floats
    influence: Floats
    turnover: Floats
    slope: Floats
    settled: bool


class Pairs:
    """Solves the pair approximation on one graph, for agents whose reply `can_be_averaged`.

    In a simple graph, agents with more than `exact_degree` neighbours get a normal approximation;
    by default that degree suits the graph's size.

    Attributes:
        simple: whether the links have neither weights nor directions.
        adjacency: the matrix, with a stored 0 opposite each link that is not returned.
        degrees: the number of stored entries in each row.
        reverse: for each entry (i, j), the position of the entry (j, i).
    """

    def __init__(
        self, adjacency: Any, agents: Behaviour, theta: float, exact_degree: int | None = None
    ) -> None:
        self.simple = is_simple(adjacency)
        self.adjacency = adjacency if self.simple else stored_both_ways(adjacency)
        self.agents = agents
        self.degrees = np.diff(self.adjacency.indptr)
        self.reverse = np.argsort(self.adjacency.indices, kind="stable")
        self.averager: ResponseAverager | WeightedAverager
        if self.simple:
            exact_degree = exact_degree or self._affordable_degree()
            self.averager = ResponseAverager(
                adjacency, agents.theta(theta), exact_degree, agents.reply
            )
        else:
            self.averager = WeightedAverager(
                self.adjacency, agents.theta(theta), agents.active_beta, agents.reply
            )

    def independent(self, adoption: Floats) -> Floats:
        """Return the chances if neighbours ignored each other, as a start for `solve`."""
        return np.tile(adoption.astype(np.float64)[self.adjacency.indices], (2, 1))

    def solve(
        self, slope: Floats, chances: Floats, tolerance: float = 1e-7, sweeps: int = _MAX_SWEEPS
    ) -> PairState:
        """Return the state after sweeping from `chances` until it settles, or `sweeps` run out.

        Only adoption is judged, because a hub's chances given an action that it never plays do
        not settle.
        """
        return self.continued(self.sweep(slope, chances), slope, None, tolerance, sweeps)

    def continued(
        self,
        state: PairState,
        slope: Floats,
        coherence: Floats | None,
        tolerance: float = 1e-7,
        sweeps: int = _MAX_SWEEPS,
    ) -> PairState:
        """Return the state after sweeping on from `state`, as in `solve`.

        An agent's `coherence`, from 0 to 1, scales how far its neighbours' chances depend on its
        own action when its response is averaged. At 0 they are independent, and None stands for 1.
        """
        for _ in range(sweeps):
            previous = state.adoption
            state = self.sweep(slope, self._drawn_together(state, coherence))
            if np.abs(state.adoption - previous).mean() < tolerance:
                return state._replace(settled=True)
        return state._replace(settled=False)

    def sweep(self, slope: Floats, chances: Floats) -> PairState:
        """Return the state in which every link is stationary, given the others' `chances`."""
        responses = self._responses(slope, chances)
        to_stag, to_hare = responses.stag[0], responses.hare[1]
        adoption = (to_stag + _MIN_CHANCE) / (to_stag + to_hare + 2 * _MIN_CHANCE)

        rates = self._flip_rates(responses, chances)
        new_chances = np.empty_like(chances)
        for first in range(0, len(self.reverse), _ENTRIES_PER_CHUNK):
            chunk = slice(first, first + _ENTRIES_PER_CHUNK)
            neighbour_rates = rates.take(self.reverse[chunk], axis=1)
            new_chances[:, chunk] = _stationary_chances(rates[:, chunk], neighbour_rates)

        if_hare, if_stag = responses.influence
        influence = if_hare + np.repeat(adoption, self.degrees) * (if_stag - if_hare)
        return PairState(adoption, new_chances, influence, to_stag + to_hare, slope, settled=False)

    def influence(self, state: PairState) -> Any:
        """Return the sparse J, whose entry (i, j) is how much j's action moves i's choice."""
        return with_entries(self.adjacency, state.influence)

    def _drawn_together(self, state: PairState, coherence: Floats | None) -> Floats:
        """Return the two chances of each entry, moved towards their mean by 1 − `coherence`."""
        if coherence is None:
            return state.chances
        if_hare, if_stag = state.chances
        removed = (if_stag - if_hare) * np.repeat(1 - coherence, self.degrees)
        rise = removed * np.repeat(state.adoption, self.degrees)
        return np.array([if_hare + rise, if_stag + rise - removed])

    def _responses(self, slope: Floats, chances: Floats) -> Responses:
        """Return the agents' mean responses, with their trembles and their commitments."""
        agents = self.agents
        if isinstance(agents.reply, FunctionReply):
            # Noise need not act on a user's function as a lower slope does, so it is averaged out.
            noise = np.maximum(noise_behind(slope, agents.active_beta, agents.reply), 0)
            responses = self.averager.responses(chances, agents.active_beta, noise)
        else:
            responses = self.averager.responses(chances, slope)
        if agents.active_tremble.any():
            by_coin, by_reply = agents.tremble / 2, 1 - agents.tremble
            responses = Responses(
                stag=by_coin + by_reply * responses.stag,
                hare=by_coin + by_reply * responses.hare,
                influence=np.repeat(by_reply, self.degrees) * responses.influence,
            )
        committed = agents.committed
        if committed.any():
            responses.stag[:, committed] = agents.always[committed]
            responses.hare[:, committed] = 1 - responses.stag[:, committed]
            responses.influence[:, np.repeat(committed, self.degrees)] = 0
        return responses

    def _flip_rates(self, responses: Responses, chances: Floats) -> Floats:
        """Return the rates at which the agent of each entry flips, with shape (4, entries).

        Rows 0 and 1 are for taking up stag while the neighbour plays hare and stag. Rows 2 and 3
        are the same for giving it up.
        """
        to_stag, to_hare = responses.stag[0], responses.hare[1]
        influence = responses.influence
        rates = np.repeat([to_stag, to_stag, to_hare, to_hare], self.degrees, axis=1)
        rates[0] -= chances[0] * influence[0]
        rates[1] += (1 - chances[0]) * influence[0]
        rates[2] += chances[1] * influence[1]
        rates[3] -= (1 - chances[1]) * influence[1]
        if (self.agents.clock_rate != 1).any():
            rates *= np.repeat(self.agents.clock_rate, self.degrees)
        np.maximum(rates, _MIN_RATE, out=rates)
        return rates

    def _affordable_degree(self) -> int:
        """Return the degree up to which exact counts, which cost a degree squared, are used."""
        for degree in _EXACT_DEGREES:
            if (self.degrees[self.degrees <= degree] ** 2.0).sum() <= _MAX_EXACT_WORK:
                return degree
        return _EXACT_DEGREES[-1]


def _stationary_chances(agent_rates: Floats, neighbour_rates: Floats) -> tuple[Floats, Floats]:
    """Return the neighbour's stationary chance of stag if the agent plays hare, and if stag.

    The states 00, 10, 11, 01 of a link form a ring. By the Markov chain tree theorem, each has a
    probability proportional to the total weight of the spanning trees that lead to it.
    """
    # The agent flips up at the rate u and down at d, and the neighbour at v and e.
    # The digit after each letter is the action of the other.
    u0, u1, d0, d1 = agent_rates
    v0, v1, e0, e1 = neighbour_rates
    neither = d0 * e1 * (u1 + e0) + e0 * d1 * (v1 + d0)
    only_agent = e1 * u1 * (v0 + u0) + u0 * e0 * (d1 + e1)
    only_neighbour = d1 * v1 * (v0 + u0) + v0 * d0 * (d1 + e1)
    both = v1 * u0 * (e0 + u1) + u1 * v0 * (d0 + v1)
    return only_neighbour / (only_neighbour + neither), both / (both + only_agent)
