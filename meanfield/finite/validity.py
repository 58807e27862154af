"""From which n the 1/n expansion can be trusted (docs/finite-size.md)."""

import math
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

from meanfield import checks
from meanfield.checks import Floats
from meanfield.finite.expansion import Expansion
from meanfield.limit.dynamics import Flow, logistic
from meanfield.limit.steady import gain, margin

# Predictions are promised to within 0.01, and the estimate of their error is itself rough.
_ALLOWED_ERROR = 0.0083
_ALLOWED_IN_SPREAD = 0.09  # for a promise of a tenth
# The terms that the expansion drops must also stay below this share of those it keeps.
_NEGLIGIBLE = 0.4
_NEAR_BIFURCATION, _MANY_NEIGHBOURS = 0.35, 100
_LONGEST_WAY_BACK = 2000
_MODES, _POINTS, _FAR = 3, 241, 4.5
_NORMAL, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(41)
_NORMAL_WEIGHTS = _NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum()


class ErrorEstimate:
    """Estimates what the expansion leaves out, at any n."""

    def __init__(self, terms: Expansion) -> None:
        self.terms, graphon = terms, terms.graphon
        root = np.sqrt(gain(graphon.beta, terms.state.adoption) * graphon.masses)
        values, vectors = np.linalg.eigh(root[:, None] * graphon.weights * root)
        pace = _slowest_pace(terms)
        self._modes = [
            _SlowMode(terms, graphon.weights @ (root * vectors[:, k]), values[k], pace)
            for k in np.argsort(-values)[:_MODES]
            if values[k] > 1e-9
        ]

    def error(self, n: int) -> float:
        """Roughly how far the true mean lies from J₁ + c/n, erring on the high side.

        The factors are fitted to exact chains and long runs; `make guards` judges them on fresh
        ones. The slow modes are solved less well the more the linked agents differ in β.
        """
        return float(self._errors(n, self.terms.graphon.masses[None])[0])

    def holds_for_groups(self, n: int, shares: Floats) -> NDArray[np.bool_]:
        """For each mean that a row of `shares` takes over the blocks. Theirs may cancel overall."""
        return self._errors(n, shares) <= _ALLOWED_ERROR

    def holds_for_spread(self, n: int) -> bool:
        return self._spread_error(n) <= _ALLOWED_IN_SPREAD

    def _spread_error(self, n: int) -> float:
        """Roughly the relative error of a snapshot's predicted standard deviation."""
        terms, graphon = self.terms, self.terms.graphon
        # The bias also changes each agent's own noise, a (1 − a); most where that is small.
        reach = graphon.masses * (1 + graphon.weights @ (graphon.masses * terms.mu)) ** 2
        own = reach @ np.abs(
            (1 - 2 * terms.state.adoption) * np.nan_to_num(terms.result.block_bias)
        )
        excess = own / n**2 + sum(abs(mode.excess_variance(n)) for mode in self._modes)
        return float(excess / max(terms.result.variance / n, 1e-300) / 2)

    def _errors(self, n: int, shares: Floats) -> Floats:
        """Of the means that the rows of `shares` take over the blocks."""
        terms, graphon = self.terms, self.terms.graphon
        linked = graphon.beta[(graphon.masses * graphon.degrees > 0) & ~graphon.behaviour.committed]
        unequal = np.ptp(linked) / linked.max() if linked.any() else 0.0
        first_order = np.abs(np.nan_to_num(terms.result.block_bias)) / n
        second_order = shares @ (first_order * graphon.beta**2 * terms.incentive_variance) / n
        along_modes = sum(np.abs(shares @ mode.beyond_first_order(n)) for mode in self._modes)
        strong_links = (linked.max(initial=0) / terms.edge_scale / n) ** 2 * (shares @ first_order)
        return np.asarray(
            (1 + unequal) * along_modes + (0.1 + 0.4 * unequal) * second_order + 0.3 * strong_links
        )

    def from_excursions(self, n: int) -> float:
        """How much of the mean is owed to rare visits far from the steady state."""
        return sum(mode.from_excursions(n) for mode in self._modes)

    def holds(self, n: int, slack: float = 1.0) -> bool:
        rate_change, dropped, kept = self._averaged(n)
        return (
            rate_change <= slack * _NEGLIGIBLE
            and dropped <= slack * (_NEGLIGIBLE * kept + 0.01 / n) + 1e-14
            and self.error(n) <= slack * _ALLOWED_ERROR
        )

    def least_size(self) -> int:
        """The n from which it holds for good. An error may pass through 0 at a smaller n."""
        failing, n = 1, 2
        while n < max(6 * failing, 64) and n < checks.MAX_AGENTS:
            failing = failing if self.holds(n) else n
            n = math.ceil(1.25 * n)
        above = range(failing + 1, math.ceil(1.25 * failing))
        return above.start + bisect_left(above, True, key=self.holds)

    def reason(self, n: int) -> str:
        terms, graphon = self.terms, self.terms.graphon
        from_links = terms.link_noise
        weight = graphon.masses * graphon.behaviour.active_beta**2
        few = n * terms.edge_scale * graphon.density < _MANY_NEIGHBOURS
        if few and weight @ from_links > weight @ (terms.incentive_variance - from_links):
            return "the 1/n theory needs more neighbours an agent, or a smaller β"
        near = " this near a bifurcation" if _slowest_pace(terms) < _NEAR_BIFURCATION else ""
        return f"the 1/n theory needs a larger n{near}"

    def _averaged(self, n: int) -> tuple[float, float, float]:
        """Average the response over a normal incentive with the predicted mean and variance.

        Returns the relative change of the relaxation rate, how far the response departs from its
        Taylor series, and the size of that series' 1/n term.
        """
        terms, graphon = self.terms, self.terms.graphon
        m, beta, a = graphon.masses, graphon.behaviour.active_beta, terms.state.adoption
        kept = np.nan_to_num(terms.result.block_bias) / n
        centre = graphon.weights @ (m * (a + kept - terms.theta)) + terms.incentive_shift / n
        incentives = centre[:, None] + np.sqrt(terms.incentive_variance / n)[:, None] * _NORMAL
        bias = Flow.of(graphon, terms.theta).bias
        replies = logistic(beta[:, None] * incentives + bias[:, None])
        rate = margin(graphon, gain(beta[:, None], replies) @ _NORMAL_WEIGHTS)
        dropped = m @ np.abs(replies @ _NORMAL_WEIGHTS - a - kept)
        return abs(rate / terms.margin - 1), float(dropped), float(m @ np.abs(kept))


class _SlowMode:
    """Fluctuations along one mode, summed to all orders by a Hubbard-Stratonovich integral.

    It is exact on a complete graph with one β. Unlike a series, it sees a shelf far from the
    steady state, on which finite runs linger.
    """

    def __init__(self, terms: Expansion, incentives: Floats, feedback: float, pace: float) -> None:
        self.pace = pace
        graphon, a = terms.graphon, terms.state.adoption
        self.masses = graphon.masses * ~graphon.behaviour.committed
        self.beta = np.maximum(graphon.behaviour.active_beta, 1e-6)
        self.step = incentives / np.abs(incentives[self.masses > 0]).max()
        self.field = self.beta * (graphon.weights @ (graphon.masses * (a - terms.theta)))
        self.field += Flow.of(graphon, terms.theta).bias
        weight = self.masses * self.step**2 * a * (1 - a)
        self.stiffness = weight @ self.beta / feedback
        self.mean_beta = weight @ self.beta / weight.sum()
        self.variance = 1 / (self.mean_beta * self.stiffness * (1 - feedback))
        # All other 1/n effects enter as a shift of the fields.
        others = terms.incentive_variance - self.variance * self.step**2
        self.offset = self.beta * (terms.incentive_shift + self.beta * (0.5 - a) * others)
        gains, curvature = gain(self.beta, a), self.beta * (0.5 - a) * self.step**2
        direct = gains * (self.offset / self.beta + curvature * self.variance)
        push = self.masses @ (self.step * direct) / (self.stiffness * (1 - feedback))
        self.first_order = direct + gains * self.step * push
        self.response = self.masses @ (gains * self.step)

    def beyond_first_order(self, n: int) -> Floats:
        """In each block's mean."""
        _, chances, shifts = self._law(n)
        return np.asarray(chances @ shifts - self.first_order / n)

    def excess_variance(self, n: int) -> float:
        """Of overall adoption, beyond its first order."""
        _, chances, shifts = self._law(n)
        overall = shifts @ self.masses
        return float(
            chances @ (overall - chances @ overall) ** 2 - self.response**2 * self.variance / n
        )

    def from_excursions(self, n: int) -> float:
        # Which estimator a seed's case gets rests on this, so it stays on the cautious side.
        deviations, chances, shifts = self._law(n, mended=False)
        return float(chances @ (np.abs(shifts @ self.masses) * (np.abs(deviations) > _FAR)))

    def _law(self, n: int, *, mended: bool = True) -> tuple[Floats, Floats, Floats]:
        """Points along the mode in standard deviations, their chances, and each block's shift."""
        unit = math.sqrt(self.variance / n)
        grid = np.linspace(-1, 1, _POINTS) * np.arcsinh(10 + 2 / unit)
        push, rest = unit * np.sinh(grid), logistic(self.field)
        moved = np.outer(push, self.beta * self.step) + self.offset / n
        gained = np.logaddexp(0, self.field + moved) - np.logaddexp(0, self.field) - rest * moved
        energy = self.stiffness * push**2 / 2 - gained @ (self.masses / self.beta)
        if mended:
            # A straight mode can run into a well that the real flow does not have.
            pull = (logistic(self.field + moved - self.offset / n) - rest) @ (
                self.masses * self.step
            )
            lacking = np.maximum(
                np.sign(push) * (pull - (1 - self.pace) * self.stiffness * push), 0
            )
            energy += np.cumsum(np.sign(push) * lacking * np.gradient(push))
        density = np.exp(-n * self.mean_beta * (energy - energy.min())) * np.cosh(grid)
        return np.sinh(grid), density / density.sum(), logistic(self.field + moved) - rest


def _slowest_pace(terms: Expansion) -> float:
    """The least share of its distance that the mean field makes up in a step, from far away."""
    graphon, steady = terms.graphon, terms.state.adoption
    flow, pace = Flow.of(graphon, terms.theta), terms.margin
    state = np.array([graphon.behaviour.started(extreme) for extreme in (0.0, 1.0)])
    for _ in range(_LONGEST_WAY_BACK):
        if (far := (gap := np.abs(state - steady) @ graphon.masses) > 1e-3).sum() == 0:
            return pace
        state, before = flow.reply(state), state
        pace = min(pace, float(((np.abs(state - before) @ graphon.masses)[far] / gap[far]).min()))
    return 0.0
