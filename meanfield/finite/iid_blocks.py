"""What changes when each agent's block is drawn independently (docs/finite-size.md)."""

import numpy as np

from meanfield.checks import Floats
from meanfield.finite.expansion import Expansion
from meanfield.graphon import type_members
from meanfield.limit.steady import gain


class MassResponse:
    """How the limit answers a change of the masses: overall, and then for each type."""

    def __init__(self, terms: Expansion) -> None:
        self.terms, graphon, a = terms, terms.graphon, terms.state.adoption
        m, self._gains = graphon.masses, gain(graphon.beta, a)[:, None]
        self._amplify = np.linalg.inv(np.eye(len(m)) - graphon.weights * m * self._gains.T)
        self._pull = graphon.weights * (a - graphon.behaviour.theta(terms.theta)[:, None])
        self.groups = np.vstack([np.ones(len(m)), type_members(graphon)[1]])
        # One agent's draw is a step to one block, so these average as the covariance does.
        first, second = self.orders(np.eye(len(m)) - m[:, None])
        self.bias, self.variance = second @ m, first**2 @ m

    def orders(self, changes: Floats) -> tuple[Floats, Floats]:
        """The linear and the quadratic term, (groups, R), for changes (K, R) that sum to 0."""
        graphon, a = self.terms.graphon, self.terms.state.adoption[:, None]
        m, weights = graphon.masses[:, None], graphon.weights
        incentives = self._amplify @ (self._pull @ changes)
        first = self._gains * incentives
        bent = self._gains * graphon.beta[:, None] * (0.5 - a) * incentives**2
        second = bent + self._gains * (self._amplify @ (weights @ (changes * first + m * bent)))
        mass, gained = self.groups @ m, self.groups @ changes
        linear = (
            self.groups @ (changes * a + m * first) - self.groups @ (m * a) / mass * gained
        ) / mass
        return linear, (self.groups @ (m * second + changes * first) - linear * gained) / mass

    def block_size_effect(self, sizes: Floats) -> Floats:
        """What the drawn `sizes` (R, K) add to each run, (groups, R). Its mean is exactly 0."""
        n = sizes[0].sum()
        first, second = self.orders((sizes / n - self.terms.graphon.masses).T)
        return np.asarray(first + second - self.bias[:, None] / n)
