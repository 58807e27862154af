"""Judge from which n the 1/n expansion can be trusted, by estimating what it leaves out.

See "Where it does not apply" under "The correction" in docs/finite-size.md. The constants are
fitted to exact chains and long runs, and `make guards` judges them on fresh cases.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from meanfield import checks
from meanfield.checks import Floats
from meanfield.finite.expansion import Expansion
from meanfield.finite.reply_shape import NORMAL_NODES, NORMAL_WEIGHTS, sharpness
from meanfield.finite.slow_modes import slowest_modes, slowest_pace
from meanfield.limit.steady import margin

# The mean is promised to within 0.01 and the standard deviation to within a tenth. These limits
# are tighter, because the estimates of the errors are themselves rough.
_MAX_ERROR = 0.0083
_MAX_SPREAD_ERROR = 0.09
# The terms that the expansion drops must also stay below this share of those it keeps.
_MAX_DROPPED_SHARE = 0.4
# Under other rules the slow modes are solved less well, so both errors count this many times.
_CAUTION_WITHOUT_LOGIT = 1.4
# These two only choose the reason that is given for withholding a prediction.
_PACE_NEAR_BIFURCATION = 0.35
_MANY_NEIGHBOURS = 100
_SIZE_GRID_RATIO = 1.25


class _NormalAverage(NamedTuple):
    """What averaging F over a normal incentive shows of its Taylor series.

    Attributes:
        rate_change: the relative change of the relaxation rate.
        dropped: how far the averaged response departs from the series.
        kept: the size of the series' 1/n term.
    """

    rate_change: float
    dropped: float
    kept: float


class ErrorEstimate:
    """Estimates what the expansion `terms` leaves out, at any n."""

    def __init__(self, terms: Expansion) -> None:
        self.terms = terms
        self._modes = slowest_modes(terms)
        self._sharpness = sharpness(terms.graphon.behaviour)
        self._caution = 1.0 if terms.graphon.behaviour.is_logit else _CAUTION_WITHOUT_LOGIT

    def error(self, n: int) -> float:
        """Return roughly how far the true mean lies from J₁ + c/n, erring on the high side."""
        return float(self._group_errors(n, self.terms.graphon.masses[None])[0])

    def holds(self, n: int, slack: float = 1.0) -> bool:
        """Return whether the mean of n agents can be trusted, with all limits times `slack`."""
        average = self._normal_average(n)
        allowed_drop = _MAX_DROPPED_SHARE * average.kept + 0.01 / n
        return (
            average.rate_change <= slack * _MAX_DROPPED_SHARE
            and average.dropped <= slack * allowed_drop + 1e-14
            and self.error(n) <= slack * _MAX_ERROR
        )

    def holds_for_groups(self, n: int, shares: Floats) -> NDArray[np.bool_]:
        """Return whether each group's mean can be trusted; a row of `shares` weighs its blocks.

        Groups need a test of their own, because their errors may cancel in the overall mean.
        """
        return self._group_errors(n, shares) <= _MAX_ERROR

    def holds_for_spread(self, n: int) -> bool:
        """Return whether the predicted standard deviation of a snapshot can be trusted."""
        return self._caution * self._spread_error(n) <= _MAX_SPREAD_ERROR

    def from_excursions(self, n: int) -> float:
        """Return how much of the mean is owed to rare visits far from the steady state."""
        return sum(mode.from_excursions(n) for mode in self._modes)

    def least_size(self) -> int:
        """Return the n from which the theory holds at all larger sizes.

        An error may pass through 0 at a smaller n. So a geometric grid is searched until well past
        the last failure, and the step after that failure is then bisected.
        """
        last_failure = 1
        n = 2
        while n < max(6 * last_failure, 64) and n < checks.MAX_AGENTS:
            if not self.holds(n):
                last_failure = n
            n = math.ceil(_SIZE_GRID_RATIO * n)
        candidates = range(last_failure + 1, math.ceil(_SIZE_GRID_RATIO * last_failure))
        return candidates.start + bisect_left(candidates, True, key=self.holds)

    def reason(self, n: int) -> str:
        """Return the message that says why the theory fails for n agents."""
        terms, graphon = self.terms, self.terms.graphon
        sensitivity = graphon.masses * graphon.behaviour.active_beta**2
        from_links = sensitivity @ terms.link_noise
        from_shares = sensitivity @ (terms.incentive_variance - terms.link_noise)
        mean_degree = n * terms.edge_scale * graphon.density
        if mean_degree < _MANY_NEIGHBOURS and from_links > from_shares:
            return "the 1/n theory needs more neighbours per agent, or a smaller β"
        if slowest_pace(terms) < _PACE_NEAR_BIFURCATION:
            return "the 1/n theory needs a larger n this near a bifurcation"
        return "the 1/n theory needs a larger n"

    def _group_errors(self, n: int, shares: Floats) -> Floats:
        """Return the estimated error of each mean that a row of `shares` takes over the blocks."""
        terms, graphon = self.terms, self.terms.graphon
        responsive = (graphon.masses * graphon.degrees > 0) & ~graphon.behaviour.committed
        # The slow modes are solved less well the more the linked agents differ in their gains.
        gains = graphon.behaviour.largest_gain[responsive]
        gain_range = np.ptp(gains) / gains.max() if gains.any() else 0.0
        first_order = np.abs(np.nan_to_num(terms.result.block_bias)) / n
        second_order = shares @ (first_order * self._sharpness**2 * terms.incentive_variance) / n
        along_modes = sum(np.abs(shares @ mode.beyond_first_order(n)) for mode in self._modes)
        largest_link_effect = self._sharpness[responsive].max(initial=0) / terms.edge_scale / n
        from_strong_links = largest_link_effect**2 * (shares @ first_order)
        error = (
            (1 + gain_range) * along_modes
            + (0.1 + 0.4 * gain_range) * second_order
            + 0.3 * from_strong_links
        )
        return np.asarray(self._caution * error)

    def _spread_error(self, n: int) -> float:
        """Return roughly the relative error of a snapshot's predicted standard deviation."""
        terms, graphon = self.terms, self.terms.graphon
        # The bias also changes each agent's own noise, a (1 − a); most where that is small.
        noise_change = (1 - 2 * terms.state.adoption) * np.nan_to_num(terms.result.block_bias)
        amplification = graphon.masses * (1 + graphon.weights @ (graphon.masses * terms.mu)) ** 2
        from_own_noise = amplification @ np.abs(noise_change) / n**2
        from_modes = sum(abs(mode.excess_variance(n)) for mode in self._modes)
        return float((from_own_noise + from_modes) / max(terms.result.variance / n, 1e-300) / 2)

    def _normal_average(self, n: int) -> _NormalAverage:
        """Average the response over a normal incentive with the predicted mean and variance."""
        terms, graphon = self.terms, self.terms.graphon
        m, a = graphon.masses, terms.state.adoption
        agents = graphon.behaviour
        first_order = np.nan_to_num(terms.result.block_bias) / n
        mean = graphon.weights @ (m * (a + first_order - terms.theta)) + terms.incentive_shift / n
        deviation = np.sqrt(terms.incentive_variance / n)
        incentives = mean[:, None] + deviation[:, None] * NORMAL_NODES
        field_bias = agents.bias(terms.theta, graphon.degrees)
        responses = agents.chance(agents.active_beta * incentives.T + field_bias)
        rate = margin(graphon, agents.gain(responses).T @ NORMAL_WEIGHTS)
        return _NormalAverage(
            rate_change=abs(rate / terms.margin - 1),
            dropped=float(m @ np.abs(responses.T @ NORMAL_WEIGHTS - a - first_order)),
            kept=float(m @ np.abs(first_order)),
        )
