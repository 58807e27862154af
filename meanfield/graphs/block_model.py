"""The limit of a network whose agents are grouped into blocks, with any weights and directions.

Block k has the field βₖ Σₗ Wₖₗ mₗ (aₗ − θₖ), as in a graphon. But W need not be symmetric, nor
at most 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from meanfield.behaviour import Behaviour
from meanfield.checks import MAX_BETA, Floats
from meanfield.graphon import BlockGraphon, graphon_of
from meanfield.graphs.mean_field import graph_steady_state
from meanfield.limit.steady import steady_state


@dataclass(frozen=True, eq=False)
class BlockModel:
    """Blocks of agents, and how much each block responds to each other.

    Attributes:
        masses: the share of all agents in each block.
        behaviour: that of each block.
        weights: entry (k, l) is the mean weight with which an agent of k responds to one of l.
        types: the name of each block's type.
        directed: whether the links behind the weights differ by direction.
    """

    masses: Floats
    behaviour: Behaviour
    weights: Floats
    types: tuple[str, ...]
    directed: bool = False

    @staticmethod
    def of(graphon: BlockGraphon) -> "BlockModel":
        """Return the blocks of a graphon."""
        return BlockModel(graphon.masses, graphon.behaviour, graphon.weights, graphon.types)

    def with_beta(self, beta: Floats) -> "BlockModel":
        """Return a copy with other rationalities."""
        return replace(self, behaviour=self.behaviour.with_beta(beta))

    def over_own_degree(self) -> "BlockModel":
        """Return the model in which each block's payoff is divided by its own total weight."""
        totals = self.weights @ self.masses
        # A block that responds to nobody has no payoff to divide.
        return self.with_beta(self.behaviour.beta / np.where(totals > 0, totals, 1))

    def graphon(self) -> BlockGraphon | None:
        """Return the graphon with the same limit, or None if there is none.

        Weights above 1 are scaled down into probabilities, and β is scaled up to make up for it.
        There is no graphon if links are directed, or if that β would pass a graphon's limit.
        """
        if self.directed:
            return None
        weights = (self.weights + self.weights.T) / 2  # the two differ by rounding alone
        unit = max(weights.max(), 1)
        beta = self.behaviour.beta * unit
        if beta.max() > MAX_BETA:
            return None
        return graphon_of(self.masses, self.behaviour.with_beta(beta), weights / unit, self.types)

    def adoption(self, theta: float, start: float | Floats) -> Floats:
        """Return each block's share of stag players in the steady state that `start` leads to."""
        # A step is left to the same solver as on the graph, so that both treat a tie alike.
        if self.behaviour.reply.is_smooth and (graphon := self.graphon()) is not None:
            return steady_state(graphon, theta, start).adoption
        from scipy import sparse

        # The mean field is that of a small graph, the quotient, which has one agent per block.
        quotient = sparse.csr_array(self.weights * self.masses)
        return graph_steady_state(quotient, self.behaviour, theta, start).adoption

    def limit(self, theta: float, start: float | Floats) -> float:
        """Return J₁, the share of all agents that play stag in that steady state."""
        return float(self.masses @ self.adoption(theta, start))
