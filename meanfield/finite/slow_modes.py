"""Fluctuations along the slowest modes of a steady state, summed to all orders in 1/n.

Their departure from the first order estimates the error of the 1/n expansion. See "Where it does
not apply" under "The correction" in docs/finite-size.md.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats
from meanfield.finite.expansion import Expansion
from meanfield.limit.dynamics import Flow

_MODE_COUNT = 3
_GRID_POINTS = 241  # This is odd, so that the steady state is on the grid.
_EXCURSION_DEVIATIONS = 4.5  # A fluctuation of more standard deviations counts as an excursion.
_MAX_RETURN_STEPS = 2000
_RETURNED_WITHIN = 1e-3
# Where F is flat or certain, these stand in for 0: a share of the largest gain, and a variance.
_LEAST_GAIN_SHARE = 1e-6
_LEAST_NOISE = 1e-12


class _Distribution(NamedTuple):
    """The stationary distribution along a mode, on a grid of points.

    Attributes:
        deviations: how many standard deviations each point lies from the steady state.
        chances: the probability of each point.
        shifts: the change in each block's adoption at each point, with shape (points, K).
        overall: the change in overall adoption at each point.
    """

    deviations: Floats
    chances: Floats
    shifts: Floats
    overall: Floats


class SlowMode(ABC):
    """Fluctuations along one mode, whose amplitude y adds y × `direction` to the incentives.

    Unlike a series, their distribution sees a region of slow flow far from the steady state, in
    which finite runs linger. Subclasses say what that distribution is.

    Attributes:
        stiffness: Σ m × `direction` × (change in adoption), per unit of amplitude that it causes.
        variance: n times the variance of the amplitude, to first order.
        adoption_per_amplitude: how much overall adoption moves with the amplitude, to first order.
    """

    stiffness: float
    variance: float
    adoption_per_amplitude: float

    def __init__(self, terms: Expansion, incentives: Floats, pace: float) -> None:
        """Set up the mode that changes the `incentives` in these proportions.

        `pace` is the result of `slowest_pace`.
        """
        graphon, a = terms.graphon, terms.state.adoption
        self.agents = graphon.behaviour
        self.pace = pace
        self.masses = graphon.masses * ~self.agents.committed
        self.beta = np.maximum(self.agents.active_beta, 1e-6)
        self.direction = incentives / np.abs(incentives[self.masses > 0]).max()
        self.field = self.beta * (graphon.weights @ (graphon.masses * (a - terms.theta)))
        self.field += self.agents.bias(terms.theta, graphon.degrees)
        self.steady = self.agents.chance(self.field)

    def _match_first_order(self, terms: Expansion, gains: Floats, feedback: float) -> None:
        """Set the terms of order 1/n, once the `stiffness` and the `variance` are known."""
        # All other 1/n effects enter as a shift of the fields.
        half_bend = terms.bend / 2
        other_variance = terms.incentive_variance - self.variance * self.direction**2
        self.offset = self.beta * (terms.incentive_shift + self.beta * half_bend * other_variance)

        # The distribution's own first order is subtracted later, to leave the higher orders.
        curvature = self.beta * half_bend * self.direction**2
        direct = gains * (self.offset / self.beta + curvature * self.variance)
        mean_amplitude = self.masses @ (self.direction * direct) / (self.stiffness * (1 - feedback))
        self.first_order_bias = direct + gains * self.direction * mean_amplitude

    def beyond_first_order(self, n: int) -> Floats:
        """Return what the orders beyond 1/n add to the mean of each block."""
        law = self._distribution(n)
        return np.asarray(law.chances @ law.shifts - self.first_order_bias / n)

    def excess_variance(self, n: int) -> float:
        """Return what the orders beyond 1/n add to the variance of overall adoption."""
        law = self._distribution(n)
        variance = law.chances @ (law.overall - law.chances @ law.overall) ** 2
        return float(variance - self.adoption_per_amplitude**2 * self.variance / n)

    def from_excursions(self, n: int) -> float:
        """Return how much of the mean is owed to rare visits far from the steady state."""
        # The choice of a case's estimator rests on this, so it stays on the cautious side.
        law = self._distribution(n, fill_false_wells=False)
        is_far = np.abs(law.deviations) > _EXCURSION_DEVIATIONS
        return float(law.chances @ (np.abs(law.shifts @ self.masses) * is_far))

    @abstractmethod
    def _distribution(self, n: int, *, fill_false_wells: bool = True) -> _Distribution:
        """Return the distribution along the mode for n agents.

        A straight mode can run into a well that the real flow does not have. With
        `fill_false_wells`, the restoring force is kept at least as strong as `pace` implies.
        """

    def _grid(self, n: int) -> tuple[Floats, Floats]:
        """Return an even grid, and amplitudes that are its sinh times their standard deviation."""
        deviation = math.sqrt(self.variance / n)
        # Spacing by sinh resolves the peak and still reaches the far tails; cosh is its Jacobian.
        grid = np.linspace(-1, 1, _GRID_POINTS) * np.arcsinh(10 + 2 / deviation)
        return grid, deviation * np.sinh(grid)

    def _excess_pull(self, amplitude: Floats, fields: Floats) -> Floats:
        """Return by how much the replies to `fields` pull further outwards than `pace` allows."""
        side = np.sign(amplitude)
        pull = (self.agents.chance(fields) - self.steady) @ (self.masses * self.direction)
        allowed_pull = (1 - self.pace) * self.stiffness * amplitude
        return np.asarray(side * np.maximum(side * (pull - allowed_pull), 0))


class GibbsMode(SlowMode):
    """A mode under the logit, summed to all orders by a Hubbard–Stratonovich integral.

    The amplitude's density is proportional to exp(−n β̄ E(y)), where the energy E is `stiffness` ×
    y²/2 less the gain from responding. This is exact on a complete graph with one β.
    """

    def __init__(self, terms: Expansion, incentives: Floats, feedback: float, pace: float) -> None:
        """Set up the mode whose eigenvalue of S W M is `feedback`."""
        super().__init__(terms, incentives, pace)
        a = terms.state.adoption
        participation = self.masses * self.direction**2 * a * (1 - a)
        self.stiffness = participation @ self.beta / feedback
        self.mean_beta = participation @ self.beta / participation.sum()
        self.variance = 1 / (self.mean_beta * self.stiffness * (1 - feedback))
        gains = self.beta * a * (1 - a)
        self.adoption_per_amplitude = self.masses @ (gains * self.direction)
        self._match_first_order(terms, gains, feedback)

    def _distribution(self, n: int, *, fill_false_wells: bool = True) -> _Distribution:
        grid, amplitude = self._grid(n)
        field_change = np.outer(amplitude, self.beta * self.direction) + self.offset / n
        fields = self.field + field_change
        gained = np.logaddexp(0, fields) - np.logaddexp(0, self.field) - self.steady * field_change
        energy = self.stiffness * amplitude**2 / 2 - gained @ (self.masses / self.beta)
        if fill_false_wells:
            excess_pull = self._excess_pull(amplitude, fields - self.offset / n)
            energy += np.cumsum(excess_pull * np.gradient(amplitude))
        density = np.exp(-n * self.mean_beta * (energy - energy.min())) * np.cosh(grid)
        shifts = self.agents.chance(fields) - self.steady
        return _Distribution(np.sinh(grid), density / density.sum(), shifts, shifts @ self.masses)


class DiffusingMode(SlowMode):
    """A mode under any smooth rule, treated as a diffusion in one dimension.

    Without the logit there is no Gibbs law. But u = Σ m × `direction` × (x − a), which is
    `stiffness` × y, drifts at b = Σ m × `direction` × (F − x), and flips give it the variance D/n
    per time unit, where D = Σ m × `direction`² × (F (1 − x) + x (1 − F)). The stationary density
    of such a diffusion is proportional to exp(2n ∫ b/D du) / D.
    """

    def __init__(
        self, terms: Expansion, incentives: Floats, gains: Floats, feedback: float, pace: float
    ) -> None:
        """Set up the mode whose eigenvalue of S W M is `feedback`, where S holds the `gains`."""
        super().__init__(terms, incentives, pace)
        a = terms.state.adoption
        own_noise = np.maximum(a * (1 - a), _LEAST_NOISE)
        self.flip_weights = self.masses * self.direction**2
        noise = self.flip_weights @ own_noise
        self.stiffness = self.flip_weights @ gains / feedback
        self.variance = noise / (self.stiffness**2 * (1 - feedback))
        # Chance holds the shares x away from their replies F, and the noisiest blocks the furthest.
        self.lag_per_drift = self.direction * own_noise / noise
        lag = self.lag_per_drift * self.stiffness * (1 - feedback)
        self.adoption_per_amplitude = self.masses @ (terms.gains * self.direction + lag)
        self._match_first_order(terms, terms.gains, feedback)

    def _distribution(self, n: int, *, fill_false_wells: bool = True) -> _Distribution:
        grid, amplitude = self._grid(n)
        fields = self.field + np.outer(amplitude, self.beta * self.direction)
        replies = self.agents.chance(fields + self.offset / n)
        shifts = replies - self.steady
        drift = shifts @ (self.masses * self.direction) - self.stiffness * amplitude
        unclipped_shares = replies - np.outer(drift, self.lag_per_drift)
        shares = np.clip(unclipped_shares, 0, 1)
        flip_rates = np.maximum(replies * (1 - shares) + shares * (1 - replies), _LEAST_NOISE)
        diffusion = flip_rates @ self.flip_weights
        if fill_false_wells:
            drift -= self._excess_pull(amplitude, fields)

        slopes = 2 * n * self.stiffness * drift / diffusion
        steps = (slopes[1:] + slopes[:-1]) / 2 * np.diff(amplitude)
        # Summing outwards from the peak keeps the large values in the tails from swamping it.
        below, above = np.split(steps, 2)
        exponent = np.concatenate([-np.cumsum(below[::-1])[::-1], [0], np.cumsum(above)])
        density = np.exp(exponent - exponent.max()) / diffusion * np.cosh(grid)
        overall = (unclipped_shares - self.steady) @ self.masses
        return _Distribution(np.sinh(grid), density / density.sum(), shifts, overall)


def slowest_modes(terms: Expansion) -> list[SlowMode]:
    """Return the few modes with the strongest positive feedback, the slowest first."""
    graphon, agents, gains = terms.graphon, terms.graphon.behaviour, terms.gains
    if not agents.is_logit:
        # Trembles keep a block fluctuating where F is flat, so it still needs its mode.
        gains = np.maximum(gains, _LEAST_GAIN_SHARE * agents.largest_gain)
    # S W M is similar to this symmetric matrix.
    root = np.sqrt(gains * graphon.masses)
    feedbacks, vectors = np.linalg.eigh(root[:, None] * graphon.weights * root)
    pace = slowest_pace(terms)

    def mode(k: int) -> SlowMode:
        incentives = graphon.weights @ (root * vectors[:, k])
        if agents.is_logit:
            return GibbsMode(terms, incentives, feedbacks[k], pace)
        return DiffusingMode(terms, incentives, gains, feedbacks[k], pace)

    return [mode(k) for k in np.argsort(-feedbacks)[:_MODE_COUNT] if 1e-9 < feedbacks[k] < 1]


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
