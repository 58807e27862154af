"""Each agent's chance of choosing stag when neighbours of unequal weight play independently.

The field h has too many values to list, but its characteristic function is a product over the
neighbours, and E σ(h) = ½ + ∫₀^∞ Im E[exp(iωh)] / sinh(πω) dω. Other replies have another kernel
in place of 1 / sinh(πω). See "Pairs" in docs/weighted-theory.md. A link's "strength" is gᵢ wᵢⱼ, by
which it can move the field.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from meanfield.checks import Floats, Ints
from meanfield.graphs.link_matrix import squared_weights, total_weights, with_entries
from meanfield.graphs.probit_mixture import mixture_of
from meanfield.graphs.replies import Responses, normal_responses
from meanfield.reply import LOGIT, FunctionReply, Reply

_NUMBERS_PER_GROUP = 60_000  # Small groups keep the temporary arrays in the cache.
_GROUP_RATIO = 1.25  # Within a group, degrees and numbers of points differ by up to this factor.
_PRECISE_UP_TO = 20_000  # links
_KEPT_MARGIN = 0.8
# The noise that loops add to the field of a user's function widens its range by up to this factor.
_ROOM_FOR_NOISE = 2


class _Quadrature(NamedTuple):
    """The settings of the midpoint rule. The orders of the errors are those of the logit.

    Attributes:
        end: the largest ω. What lies beyond it is of the order exp(−π × end).
        margin: the step is 2π / (largest |h| + margin), which errs by about exp(−margin).
        max_points: the most points that one agent gets.
        normal_from: the effective number of neighbours from which a field counts as normal.
        real: the type of the numbers.
        error: a rough bound on the error in a chance.
    """

    end: float
    margin: float
    max_points: int
    normal_from: int
    real: type[np.floating[Any]]
    error: float


_PRECISE = _Quadrature(6.0, 19.0, 1000, 100, np.float64, 1e-8)
_QUICK = _Quadrature(3.2, 10.0, 250, 16, np.float32, 5e-5)


def _suited_to(reply: Reply, rule: _Quadrature) -> _Quadrature:
    """Return the logit's `rule`, with the ranges of ω and of h that this reply needs."""
    if reply == LOGIT:
        return rule
    mixture = mixture_of(reply)
    error = max(rule.error, mixture.error)
    return rule._replace(
        end=mixture.highest_frequency(error), margin=mixture.widest_field(error), error=error
    )


class _Group(NamedTuple):
    """Agents who are computed together. `entries` is (largest degree, agents), padded with −1."""

    agents: Ints
    entries: Ints
    points: int


class WeightedAverager:
    """Averages each agent's reply over the actions of its weighted neighbours.

    Attributes:
        error: a rough bound on the error of the quadrature.
        too_sharp: the agents whose slope is lowered, because they would need too many points.
        work: the number of points in one call of `responses`, summed over the links.
    """

    def __init__(self, adjacency: Any, theta: Floats, slope: Floats, reply: Reply = LOGIT) -> None:
        """Plan the work for slopes near `slope`. The matrix may hold stored zeros."""
        is_link = adjacency.data > 0
        self._is_large = is_link.sum() > _PRECISE_UP_TO
        self._rule = rule = _suited_to(reply, _QUICK if self._is_large else _PRECISE)
        self._reply = reply
        self._mixture = mixture_of(reply)
        self.error = rule.error
        self._weights = adjacency.data
        self._degrees = total_weights(with_entries(adjacency, is_link)).astype(np.int64)
        totals = total_weights(adjacency)
        self._threshold = theta * totals
        # Times the slope, this is the largest |h|.
        reach = np.maximum(theta, 1 - theta) * totals
        if isinstance(reply, FunctionReply):
            reach *= _ROOM_FOR_NOISE

        is_hub = _effective_neighbours(adjacency) >= rule.normal_from
        self._hubs = np.flatnonzero(is_hub)
        self._hub_entries = np.flatnonzero(is_link & np.repeat(is_hub, np.diff(adjacency.indptr)))

        points = (slope * reach + rule.margin) * rule.end / (2 * math.pi)
        self.too_sharp = ~is_hub & (points > rule.max_points)
        points = np.ceil(np.minimum(points, rule.max_points))
        # A field beyond the planned range would wrap round, so slopes may use up only some margin.
        largest_field = 2 * math.pi * points / rule.end - _KEPT_MARGIN * rule.margin
        self._max_slope = np.full(len(slope), np.inf)
        np.divide(
            np.maximum(largest_field, 0), reach, out=self._max_slope, where=~is_hub & (reach > 0)
        )

        others = np.flatnonzero(~is_hub & (self._degrees > 0))
        self._groups = list(self._grouped(others, points, np.flatnonzero(is_link)))
        self.work = sum(group.entries.size * group.points for group in self._groups)

    def responses(self, chances: Floats, slope: Floats, noise: Floats | None = None) -> Responses:
        """Return the responses of all agents, as `ResponseAverager.responses` does."""
        slope = np.minimum(slope, self._max_slope)
        noise = np.zeros(len(slope)) if noise is None else noise
        stag = np.full((2, len(slope)), self._reply.chance(np.zeros(1)))  # without neighbours
        # One spare entry takes the influence of the neighbours that pad a group.
        influence = np.zeros((2, len(self._weights) + 1))
        for group in self._groups:
            stag[:, group.agents], influence[:, group.entries] = self._integrated(
                group, chances, slope[group.agents], noise[group.agents]
            )
        # The quadrature cannot tell chances below its error from 0.
        np.clip(stag, self.error / 100, 1 - self.error / 100, out=stag)
        hare = 1 - stag
        if len(hubs := self._hubs):
            entries = self._hub_entries
            stag[:, hubs], hare[:, hubs], influence[:, entries] = normal_responses(
                self._mixture,
                chances[:, entries],
                slope[hubs],
                noise[hubs],
                self._threshold[hubs],
                self._degrees[hubs],
                self._weights[entries],
            )
        np.maximum(influence, 0, out=influence)
        return Responses(stag, hare, influence[:, :-1])

    def _grouped(self, agents: Ints, points: Floats, link_entries: Ints) -> Iterator[_Group]:
        """Yield groups of the `agents` who have similar degrees and need similarly many points."""
        degrees = self._degrees
        first_links = np.cumsum(degrees) - degrees
        # In a small network, the cost of a group is mostly Python's own, so few groups are best.
        ratio = _GROUP_RATIO if self._is_large else 2
        degree_class, point_class = np.log([degrees[agents], points[agents]]) // math.log(ratio)
        classes = 1000 * degree_class + point_class
        for label in np.unique(classes):
            alike = agents[classes == label]
            alike = alike[np.argsort(degrees[alike], kind="stable")]
            size = max(int(_NUMBERS_PER_GROUP / (degrees[alike].max() * points[alike].max())), 1)
            for first in range(0, len(alike), size):
                members = alike[first : first + size]
                offsets = np.arange(degrees[members].max())[:, None]
                entries = link_entries.take(first_links[members] + offsets, mode="clip")
                entries[offsets >= degrees[members]] = -1
                yield _Group(members, entries, int(points[members].max()))

    def _integrated(
        self, group: _Group, chances: Floats, slope: Floats, noise: Floats
    ) -> tuple[Floats, Floats]:
        """Return the chances of stag and the neighbours' influences, for one group.

        The axes of the largest arrays are the neighbour, the agent's action, ω and the agent.
        """
        real, entries = self._rule.real, group.entries
        step = self._rule.end / group.points
        omega = step * (np.arange(group.points)[:, None] + 0.5)
        if self._reply == LOGIT:
            kernel = (step / np.sinh(math.pi * omega)).astype(real)
        else:
            kernel = step * self._mixture.kernel(omega) * np.exp(-(omega**2) * noise / 2)
        omega = omega.astype(real)

        strengths = np.where(entries >= 0, slope * self._weights[entries], 0).astype(real)
        # A neighbour who takes up stag multiplies exp(iωh) by 1 + jump.
        jumps = _unit_circle(omega * strengths[:, None, None]) - 1
        factors = jumps * chances.take(entries, axis=1).swapaxes(0, 1)[:, :, None].astype(
            jumps.dtype
        )
        factors += 1

        # Products from both ends leave each neighbour out in turn, with no division by a tiny one.
        without = np.empty_like(factors)
        without[0] = kernel * _unit_circle(
            -omega * (slope * self._threshold[group.agents]).astype(real)
        )
        for j in range(1, len(factors)):
            np.multiply(without[j - 1], factors[j - 1], out=without[j])
        stag = self._mixture.middle + (without[-1] * factors[-1]).imag.sum(axis=1)
        later = factors[-1]
        for j in range(len(factors) - 2, -1, -1):
            without[j] *= later
            later *= factors[j]
        without *= jumps
        return stag, without.sum(axis=2).imag.swapaxes(0, 1)


def _effective_neighbours(adjacency: Any) -> Floats:
    """Return Σⱼ wᵢⱼ² over the largest wᵢⱼ², which is large only if no single weight dominates."""
    squares = squared_weights(adjacency)
    largest = squares.max(axis=1).toarray().ravel()
    return np.asarray(total_weights(squares) / np.where(largest > 0, largest, 1))


def _unit_circle(angles: Any) -> Any:
    """Return exp(i × angles). Real sines and cosines are far faster than a complex exponential."""
    result = np.empty(angles.shape, np.result_type(angles, np.complex64))
    result.real = np.cos(angles)
    result.imag = np.sin(angles)
    return result
