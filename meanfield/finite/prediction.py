"""The adoption of n agents, where the 1/n theory can be trusted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meanfield import checks, defaults
from meanfield.checks import Floats, InputError
from meanfield.finite.expansion import Expansion, expand
from meanfield.finite.iid_blocks import MassResponse
from meanfield.finite.validity import ErrorEstimate
from meanfield.graphon import BlockGraphon, type_means, type_members, with_realised_masses
from meanfield.proven.intervals import OUTSIDE_PROOF, guarantee

# Rounding the blocks moves the estimated error a little, and must not switch the answer on and off.
_SLACK_FOR_ROUNDING = 1.1
_PROBES, _PROBE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LARGEST_MISFIT, _FEWEST_OF_A_TYPE = 0.002, 8


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `mean` adoption of n agents and the standard `deviation` of a snapshot.

    A figure that the theory cannot vouch for is None, and `reason` says why.
    """

    mean: float | None
    deviation: float | None
    reason: str = ""


def predict(
    graphon: BlockGraphon,
    n: int,
    theta: float = defaults.THETA,
    edge_scale: float = defaults.EDGE_SCALE,
    *,
    sampling: str = defaults.SAMPLING,
) -> Prediction:
    """Predict the long-run adoption of n agents on networks sampled from a graphon.

    Args:
        graphon: a `BlockGraphon`.
        n: the number of agents. The rounding of block sizes is taken into account.
        theta: the difficulty of the hunt, from 0 to 1.
        edge_scale: links are drawn with this times W as their probability, and count 1/this each.
        sampling: "fixed" rounds the block sizes; "iid" draws each agent's block.

    Returns:
        The `mean`, and the standard `deviation` at one instant. A figure that the 1/n theory cannot
        vouch for is None, and `reason` says why; the deviation needs a larger n than the mean.

    Example:
        >>> round(meanfield.predict(meanfield.design().graphon, n=200).mean, 4)
        0.66
    """
    return forecaster_for(graphon, theta, edge_scale, sampling).predict(n)


def forecaster_for(
    graphon: BlockGraphon, theta: float, edge_scale: float, sampling: str
) -> "Forecaster":
    iid = checks.choice("sampling", sampling, checks.SAMPLINGS) == "iid"
    return (IndependentForecaster if iid else Forecaster)(graphon, theta, edge_scale)


class Forecaster:
    """Predictions for one graphon at many sizes, which share the work of judging the theory."""

    def __init__(self, graphon: BlockGraphon, theta: float, edge_scale: float) -> None:
        self.graphon = graphon
        self.theta, self.edge_scale = checks.share("theta", theta), checks.edge_scale(edge_scale)

    @cached_property
    def accuracy(self) -> ErrorEstimate:
        return ErrorEstimate(expand(self.graphon, self.theta, self.edge_scale))

    @cached_property
    def least_size(self) -> int:
        return self.accuracy.least_size()

    def rounded(self, n: int) -> Expansion:
        """The expansion at the masses that n agents realise."""
        return expand(with_realised_masses(self.graphon, n), self.theta, self.edge_scale)

    def by_type(self, n: int) -> Floats:
        """The mean of each type, for an n at which `predict` answers; NaN where it may be off."""
        terms = self.rounded(n)
        means = np.clip(terms.state.adoption + terms.result.block_bias / n, 0, 1)
        members = type_members(self.graphon)[1]
        shares = members * terms.graphon.masses
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        trusted = ErrorEstimate(terms).holds_for_groups(n, shares)
        return np.where(trusted, type_means(terms.graphon, means, members), np.nan)

    def predict(self, n: int) -> Prediction:
        n = checks.agent_count(n)
        try:
            if n < self.least_size:
                return Prediction(None, None, self.accuracy.reason(n))
            terms = self.rounded(n)
        except InputError as error:
            return Prediction(None, None, str(error))
        if not (accuracy := ErrorEstimate(terms)).holds(n, _SLACK_FOR_ROUNDING):
            return Prediction(None, None, accuracy.reason(n))
        mean = min(max(terms.state.J1 + terms.result.bias / n, 0.0), 1.0)
        if guarantee(self.graphon, n, self.theta, self.edge_scale).excludes(mean):
            return Prediction(None, None, OUTSIDE_PROOF)
        if not accuracy.holds_for_spread(n):
            return Prediction(mean, None, "the 1/n theory needs a larger n for the fluctuation")
        return Prediction(mean, math.sqrt(terms.result.variance / n))


class IndependentForecaster(Forecaster):
    """For blocks that are drawn. The theory must hold wherever their sizes are likely to fall."""

    @cached_property
    def response(self) -> MassResponse:
        return MassResponse(self.accuracy.terms)

    def by_type(self, n: int) -> Floats:
        terms, members = self.accuracy.terms, self.response.groups[1:]
        means = type_means(
            self.graphon, terms.state.adoption + terms.result.block_bias / n, members
        )
        masses = members @ self.graphon.masses
        trusted = self.accuracy.holds_for_groups(n, members * self.graphon.masses / masses[:, None])
        trusted &= (n * masses >= _FEWEST_OF_A_TYPE) & (self._misfit(n)[0][1:] <= _LARGEST_MISFIT)
        return np.where(trusted, np.clip(means + self.response.bias[1:] / n, 0, 1), np.nan)

    def predict(self, n: int) -> Prediction:
        n = checks.agent_count(n)
        try:
            if n < self.least_size:
                return Prediction(None, None, self.accuracy.reason(n))
        except InputError as error:
            return Prediction(None, None, str(error))
        misfit, spread_holds = self._misfit(n)
        if not misfit[0] <= _LARGEST_MISFIT:
            return Prediction(
                None, None, "the 1/n theory needs a larger n when types are drawn independently"
            )
        terms, response = self.accuracy.terms, self.response
        mean = float(np.clip(terms.state.J1 + (terms.result.bias + response.bias[0]) / n, 0, 1))
        if not spread_holds:
            return Prediction(mean, None, "the 1/n theory needs a larger n for the fluctuation")
        return Prediction(mean, math.sqrt((terms.result.variance + response.variance[0]) / n))

    def _misfit(self, n: int) -> tuple[Floats, bool]:
        """Of the expansion in the masses, along the two changes of them that matter most."""
        terms, m, groups = self.accuracy.terms, self.graphon.masses, self.response.groups
        worst, spread_holds = np.zeros(len(groups)), True
        weights = _PROBE_WEIGHTS / _PROBE_WEIGHTS.sum()

        def means(found: Expansion) -> Floats:
            values = found.state.adoption + found.result.block_bias / n
            return type_means(found.graphon, values, groups)

        for score in (terms.by_mass, self.graphon.beta * self.graphon.degrees)[: len(m) - 1]:
            if (deviation := math.sqrt(m @ (centred := score - m @ score) ** 2)) < 1e-12:
                continue
            step, found = m * centred / deviation / math.sqrt(n), []
            for probe in _PROBES:
                masses = np.maximum(m + probe * step, 1e-9 * m)
                try:
                    there = expand(
                        replace(self.graphon, masses=masses / masses.sum()),
                        self.theta,
                        self.edge_scale,
                    )
                except InputError:
                    return worst + np.inf, False
                if abs(probe) < 2:
                    if not (accuracy := ErrorEstimate(there)).holds(n, _SLACK_FOR_ROUNDING):
                        return worst + np.inf, False
                    spread_holds &= accuracy.holds_for_spread(n)
                found.append(means(there))
            first, second = (order[:, 0] for order in self.response.orders(step[:, None]))
            worst = np.maximum(worst, np.abs((mean := weights @ found) - means(terms) - second))
            surplus = weights @ (np.array(found)[:, 0] - mean[0]) ** 2 - first[0] ** 2
            spread_holds &= abs(surplus) * n <= 0.05 * (
                terms.result.variance + self.response.variance[0]
            )
        return worst, spread_holds
