"""Each agent's chance of choosing stag when its neighbours play independently.

For agent i, with the slope gᵢ and the degree dᵢ, this is E R(gᵢ (count − θᵢ dᵢ)), where the count
is that of its neighbours who play stag. The influence of neighbour j is E[R | xⱼ = 1] −
E[R | xⱼ = 0]. `Pairs` adds the trembles. See "Pairs" under "The prediction" in docs/networks.md.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from meanfield.checks import Floats, Ints
from meanfield.graphs.probit_mixture import ProbitMixture, mixture_of
from meanfield.reply import LOGIT, Reply

_NUMBERS_PER_GROUP = 1_000_000


class Responses(NamedTuple):
    """The agents' mean responses. The first axis of each array is the agent's own action.

    Attributes:
        stag: the chance of choosing stag, with shape (2, n).
        hare: 1 − stag, computed separately so that it stays accurate where it is tiny.
        influence: each neighbour's influence, in the order of the adjacency matrix's entries.
    """

    stag: Floats
    hare: Floats
    influence: Floats


class ResponseAverager:
    """Averages each agent's reply over the actions of its neighbours.

    The count of stag neighbours has its exact distribution up to `exact_degree`. For the hubs
    beyond, it is normal with a skewness term.

    Attributes:
        error: a rough bound on the error in a chance, for those who are no hubs.
    """

    def __init__(self, adjacency: Any, theta: Floats, exact_degree: int, reply: Reply) -> None:
        self._reply = reply
        self._mixture = mixture_of(reply)
        self.error = 0.0 if reply == LOGIT else self._mixture.error
        self.theta = theta
        self.degrees = np.diff(adjacency.indptr)
        self.first_entries = adjacency.indptr[:-1]
        self.entry_count = adjacency.nnz
        self.groups = list(self._degree_groups(exact_degree))
        is_hub = self.degrees > exact_degree
        self.hubs = np.flatnonzero(is_hub)
        self.hub_entries = np.flatnonzero(np.repeat(is_hub, self.degrees))

    def responses(self, chances: Floats, slope: Floats, noise: Floats | None = None) -> Responses:
        """Return the responses of all agents.

        `chances`, with shape (2, entries), holds the neighbour's chance of stag given each action
        of the agent. `noise` is the variance of a normal term in each field, which the logit does
        not take.
        """
        noise = np.zeros(len(slope)) if noise is None else noise
        stag = np.full((2, len(slope)), self._reply.chance(np.zeros(1)))  # without neighbours
        hare = 1 - stag
        # One spare entry, which never plays stag, stands for the neighbours that pad a group.
        padded = np.pad(chances, ((0, 0), (0, 1)))
        influence = np.zeros((2, self.entry_count + 1))
        for agents, entries in self.groups:
            group = self._exact_responses(agents, padded[:, entries], slope[agents], noise[agents])
            stag[:, agents] = group.stag
            hare[:, agents] = group.hare
            influence[:, entries] = group.influence
        if len(self.hubs):
            degrees = self.degrees[self.hubs]
            threshold = self.theta[self.hubs] * degrees
            group = normal_responses(
                self._mixture,
                chances[:, self.hub_entries],
                slope[self.hubs],
                noise[self.hubs],
                threshold,
                degrees,
            )
            stag[:, self.hubs] = group.stag
            hare[:, self.hubs] = group.hare
            influence[:, self.hub_entries] = group.influence
        return Responses(stag, hare, influence[:, :-1])

    def _degree_groups(self, exact_degree: int) -> Iterator[tuple[Ints, Ints]]:
        """Yield groups of agents of similar degree, which are computed together for speed.

        Each comes with its entries, with shape (largest degree, agents) and padded with −1.
        """
        low = 0
        while low < exact_degree:
            high = min(max(4, 3 * low // 2), exact_degree)
            agents = np.flatnonzero((self.degrees > low) & (self.degrees <= high))
            group_size = max(_NUMBERS_PER_GROUP // high**2, 1)
            for first in range(0, len(agents), group_size):
                group = agents[first : first + group_size]
                offsets = np.arange(self.degrees[group].max())[:, None]
                exists = offsets < self.degrees[group]
                yield group, np.where(exists, self.first_entries[group] + offsets, -1)
            low = high

    def _exact_responses(
        self, agents: Ints, chances: Floats, slope: Floats, noise: Floats
    ) -> Responses:
        """Return the responses of one group, whose `chances` have the shape (2, width, agents).

        A backward and a forward pass give every neighbour's influence in width² steps in all.
        """
        from scipy.special import expit

        width = chances.shape[1]
        counts = np.arange(width + 1)[:, None]
        fields = slope * (counts - self.theta[agents] * self.degrees[agents])
        if self._reply == LOGIT:
            stag, hare = expit(fields), expit(-fields)
        else:
            stag, hare = self._mixture.chances(fields, noise)
        stag, hare = stag[:, None], hare[:, None]

        # Backward: the rise in R from one more stag, averaged over the neighbours after j, for
        # each count of those before j. Differences of the smaller chance lose fewer digits.
        rise = np.where(fields[1:, None] > 0, -np.diff(hare, axis=0), np.diff(stag, axis=0))
        rises = [rise]
        for j in range(width - 1, 0, -1):
            rise = rise[:-1] + chances[:, j] * (rise[1:] - rise[:-1])
            rises.append(rise)

        # Forward: the distribution of the count among the neighbours before j.
        distribution = np.zeros((width + 1, 2, len(agents)))
        distribution[0] = 1
        influence = np.empty_like(chances)
        for j in range(width):
            influence[:, j] = (distribution[: j + 1] * rises.pop()).sum(axis=0)
            moved = distribution[: j + 1] * chances[:, j]
            distribution[: j + 1] -= moved
            distribution[1 : j + 2] += moved
        return Responses(
            stag=(distribution * stag).sum(axis=0),
            hare=(distribution * hare).sum(axis=0),
            influence=influence,
        )


def normal_responses(
    mixture: ProbitMixture,
    chances: Floats,
    slope: Floats,
    noise: Floats,
    threshold: Floats,
    degrees: Ints,
    weights: Floats | float = 1.0,
) -> Responses:
    """Return the responses of hubs, by an Edgeworth expansion of their weighted counts.

    `chances` and `weights` list each hub's neighbours in turn. A field is 0 at the `threshold`.
    The reply is replaced by a `mixture` of probits, whose mean over a normal count has a closed
    form.
    """
    from scipy.special import ndtr

    first_entries = np.cumsum(degrees) - degrees
    variances = weights**2 * chances * (1 - chances)
    shifts = weights * (0.5 - chances)
    mean = np.add.reduceat(weights * chances, first_entries, axis=1)
    variance = np.add.reduceat(variances, first_entries, axis=1)
    third_cumulant = np.add.reduceat(2 * variances * shifts, first_entries, axis=1)

    scales = mixture.scales[:, None, None]
    spread = np.sqrt(1 + (scales * slope) ** 2 * variance + scales**2 * noise)
    steepness = scales * slope / spread
    z = steepness * (mean - threshold) - scales * mixture.centres[:, None, None] / spread
    density = mixture.weights[:, None, None] * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    # Hermite's polynomials give the first four derivatives of the response in the count.
    first = (density * steepness).sum(axis=0)
    second = (density * steepness**2 * -z).sum(axis=0)
    third = (density * steepness**3 * (z**2 - 1)).sum(axis=0)
    fourth = (density * steepness**4 * (3 * z - z**3)).sum(axis=0)

    stag = mixture.least_stag + np.tensordot(mixture.weights, ndtr(z), 1)
    hare = mixture.least_hare + np.tensordot(mixture.weights, ndtr(-z), 1)
    max_skew = np.minimum(stag, hare) / 2  # This keeps both chances positive.
    skew = np.clip(third_cumulant * third / 6, -max_skew, max_skew)

    # Leaving out one neighbour, and stepping over its action, shifts and narrows the count.
    common = first + third_cumulant * fourth / 6
    influence = np.repeat(common, degrees, axis=1) + shifts * np.repeat(second, degrees, axis=1)
    influence += (shifts**2 - variances + weights**2 / 12) * np.repeat(third / 2, degrees, axis=1)
    return Responses(stag + skew, hare - skew, np.maximum(weights * influence, 0))
