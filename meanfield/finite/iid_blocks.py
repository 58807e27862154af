"""What changes when each agent's block is drawn independently.

The drawn masses differ from m by δ, whose covariance is Σ/n with Σ = diag(m) − m mᵀ. The bias then
gains ½ tr(Σ ∇²J₁), and the variance ∇J₁ᵀ Σ ∇J₁. See docs/finite-size.md, "Independent types".
"""

import numpy as np

from meanfield.checks import Floats
from meanfield.finite.expansion import Expansion
from meanfield.graphon import type_members


class MassResponse:
    """The response of the limit's adoption to a change of the masses, up to second order.

    Attributes:
        groups: a row for each group of blocks, with 1 at its members. The first group is the whole
            population, and the others are the types.
        bias: n times what drawing the blocks adds to the mean adoption of each group.
        variance: n times what it adds to the variance of each group's adoption.
    """

    def __init__(self, terms: Expansion) -> None:
        self.terms = terms
        graphon, a = terms.graphon, terms.state.adoption
        m = graphon.masses
        own_theta = graphon.behaviour.theta(terms.theta)[:, None]
        self._gains = terms.gains[:, None]
        # Mass added to a block changes the incentives directly, and feedback amplifies that.
        self._direct_effect = graphon.weights * (a - own_theta)
        self._amplification = np.linalg.inv(np.eye(len(m)) - graphon.weights * m * self._gains.T)
        self.groups = np.vstack([np.ones(len(m)), type_members(graphon)[1]])
        # One agent's draw is a step to one block, and these steps have the covariance Σ.
        linear, quadratic = self.taylor_terms(np.eye(len(m)) - m[:, None])
        self.bias = quadratic @ m
        self.variance = linear**2 @ m

    def taylor_terms(self, changes: Floats) -> tuple[Floats, Floats]:
        """Return the linear and the quadratic term in the change of each group's adoption.

        Each column of `changes`, with shape (K, R), is a change of the masses that sums to 0.
        Both results have the shape (groups, R).
        """
        graphon = self.terms.graphon
        a = self.terms.state.adoption[:, None]
        m = graphon.masses[:, None]

        incentives = self._amplification @ (self._direct_effect @ changes)
        block_linear = self._gains * incentives
        half_bend = self.terms.bend[:, None] / 2
        from_curvature = self._gains * graphon.beta[:, None] * half_bend * incentives**2
        forcing = graphon.weights @ (changes * block_linear + m * from_curvature)
        block_quadratic = from_curvature + self._gains * (self._amplification @ forcing)

        # A group's adoption is a ratio, whose denominator is the group's changing mass.
        mass = self.groups @ m
        mass_change = self.groups @ changes
        adoption = self.groups @ (m * a) / mass
        total_linear = self.groups @ (changes * a + m * block_linear)
        total_quadratic = self.groups @ (m * block_quadratic + changes * block_linear)
        linear = (total_linear - adoption * mass_change) / mass
        quadratic = (total_quadratic - linear * mass_change) / mass
        return linear, quadratic

    def block_size_effect(self, sizes: Floats) -> Floats:
        """Return what the drawn block sizes add to each group's adoption in each of R runs.

        `sizes` has the shape (R, K), and the result (groups, R). Its expectation is exactly 0.
        """
        n = sizes[0].sum()
        linear, quadratic = self.taylor_terms((sizes / n - self.terms.graphon.masses).T)
        return np.asarray(linear + quadratic - self.bias[:, None] / n)
