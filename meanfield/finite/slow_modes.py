"""Fluctuations along the slowest modes of a steady state, summed to all orders in 1/n.

Their departure from the first order estimates the error of the 1/n expansion. See "Where it does
not apply" under "The correction" in docs/finite-size.md.
"""

import math
from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats
from meanfield.finite.expansion import Expansion
from meanfield.limit.dynamics import Flow, logistic
from meanfield.limit.steady import gain

_MODE_COUNT = 3
_GRID_POINTS = 241
_EXCURSION_DEVIATIONS = 4.5  # A fluctuation of more standard deviations counts as an excursion.
_MAX_RETURN_STEPS = 2000
_RETURNED_WITHIN = 1e-3


class _Distribution(NamedTuple):
    """The stationary distribution along a mode, on a grid of points.

    Attributes:
        deviations: how many standard deviations each point lies from the steady state.
        chances: the probability of each point.
        shifts: the change in each block's adoption at each point, with shape (points, K).
    """

    deviations: Floats
    chances: Floats
    shifts: Floats


class SlowMode:
    """Fluctuations along one mode, summed to all orders by a Hubbard–Stratonovich integral.

    An amplitude y adds y × `direction` to the incentives. Its density is proportional to
    exp(−n β̄ E(y)), where the energy E is `stiffness` × y²/2 less the gain from responding.

    This is exact on a complete graph with one β. Unlike a series, it sees a region of slow flow
    far from the steady state, in which finite runs linger.
    """

    def __init__(self, terms: Expansion, incentives: Floats, feedback: float, pace: float) -> None:
        """Set up the mode that changes the `incentives` in these proportions.

        `feedback` is its eigenvalue of S W M, and `pace` is the result of `slowest_pace`.
        """
        graphon, a = terms.graphon, terms.state.adoption
        self.pace = pace
        self.masses = graphon.masses * ~graphon.behaviour.committed
        self.beta = np.maximum(graphon.behaviour.active_beta, 1e-6)
        self.direction = incentives / np.abs(incentives[self.masses > 0]).max()
        self.field = self.beta * (graphon.weights @ (graphon.masses * (a - terms.theta)))
        self.field += Flow.of(graphon, terms.theta).bias

        participation = self.masses * self.direction**2 * a * (1 - a)
        self.stiffness = participation @ self.beta / feedback
        self.mean_beta = participation @ self.beta / participation.sum()
        # This is n times the variance of the amplitude, to first order.
        self.variance = 1 / (self.mean_beta * self.stiffness * (1 - feedback))

        # All other 1/n effects enter as a shift of the fields.
        other_variance = terms.incentive_variance - self.variance * self.direction**2
        self.offset = self.beta * (terms.incentive_shift + self.beta * (0.5 - a) * other_variance)

        # The integral's own first order is subtracted later, to leave the higher orders.
        gains = gain(self.beta, a)
        curvature = self.beta * (0.5 - a) * self.direction**2
        direct = gains * (self.offset / self.beta + curvature * self.variance)
        mean_amplitude = self.masses @ (self.direction * direct) / (self.stiffness * (1 - feedback))
        self.first_order_bias = direct + gains * self.direction * mean_amplitude
        self.adoption_per_amplitude = self.masses @ (gains * self.direction)

    def beyond_first_order(self, n: int) -> Floats:
        """Return what the orders beyond 1/n add to the mean of each block."""
        law = self._distribution(n)
        return np.asarray(law.chances @ law.shifts - self.first_order_bias / n)

    def excess_variance(self, n: int) -> float:
        """Return what the orders beyond 1/n add to the variance of overall adoption."""
        law = self._distribution(n)
        overall = law.shifts @ self.masses
        variance = law.chances @ (overall - law.chances @ overall) ** 2
        return float(variance - self.adoption_per_amplitude**2 * self.variance / n)

    def from_excursions(self, n: int) -> float:
        """Return how much of the mean is owed to rare visits far from the steady state."""
        # The choice of a case's estimator rests on this, so it stays on the cautious side.
        law = self._distribution(n, fill_false_wells=False)
        is_far = np.abs(law.deviations) > _EXCURSION_DEVIATIONS
        return float(law.chances @ (np.abs(law.shifts @ self.masses) * is_far))

    def _distribution(self, n: int, *, fill_false_wells: bool = True) -> _Distribution:
        """Return the distribution along the mode for n agents.

        A straight mode can run into a well of the energy that the real flow does not have. With
        `fill_false_wells`, the restoring force is kept at least as strong as `pace` implies.
        """
        deviation = math.sqrt(self.variance / n)
        # Spacing by sinh resolves the peak and still reaches the far tails; cosh is its Jacobian.
        grid = np.linspace(-1, 1, _GRID_POINTS) * np.arcsinh(10 + 2 / deviation)
        amplitude = deviation * np.sinh(grid)
        steady = logistic(self.field)
        field_change = np.outer(amplitude, self.beta * self.direction) + self.offset / n
        fields = self.field + field_change
        gained = np.logaddexp(0, fields) - np.logaddexp(0, self.field) - steady * field_change
        energy = self.stiffness * amplitude**2 / 2 - gained @ (self.masses / self.beta)
        if fill_false_wells:
            side = np.sign(amplitude)
            pull = (logistic(fields - self.offset / n) - steady) @ (self.masses * self.direction)
            allowed_pull = (1 - self.pace) * self.stiffness * amplitude
            excess_pull = np.maximum(side * (pull - allowed_pull), 0)
            energy += np.cumsum(side * excess_pull * np.gradient(amplitude))
        density = np.exp(-n * self.mean_beta * (energy - energy.min())) * np.cosh(grid)
        return _Distribution(
            deviations=np.sinh(grid),
            chances=density / density.sum(),
            shifts=logistic(fields) - steady,
        )


def slowest_modes(terms: Expansion) -> list[SlowMode]:
    """Return the few modes with the strongest positive feedback, the slowest first."""
    graphon = terms.graphon
    # S W M is similar to this symmetric matrix.
    root = np.sqrt(gain(graphon.beta, terms.state.adoption) * graphon.masses)
    feedbacks, vectors = np.linalg.eigh(root[:, None] * graphon.weights * root)
    pace = slowest_pace(terms)
    return [
        SlowMode(terms, graphon.weights @ (root * vectors[:, k]), feedbacks[k], pace)
        for k in np.argsort(-feedbacks)[:_MODE_COUNT]
        if feedbacks[k] > 1e-9
    ]


def slowest_pace(terms: Expansion) -> float:
    """Return the least share of its distance to the steady state that one response step covers.

    The mean field is followed back from all hare and from all stag. The result is 0 if it does
    not arrive.
    """
    graphon, steady = terms.graphon, terms.state.adoption
    flow = Flow.of(graphon, terms.theta)
    pace = terms.margin
    states = np.array([graphon.behaviour.started(0.0), graphon.behaviour.started(1.0)])
    for _ in range(_MAX_RETURN_STEPS):
        distance = np.abs(states - steady) @ graphon.masses
        under_way = distance > _RETURNED_WITHIN
        if not under_way.any():
            return pace
        following = flow.reply(states)
        covered = np.abs(following - states) @ graphon.masses
        pace = min(pace, float((covered[under_way] / distance[under_way]).min()))
        states = following
    return 0.0
