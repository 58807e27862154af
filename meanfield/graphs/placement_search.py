"""Shortlist which agents of a graph to replace by machines, using a quick theory.

The theory is the mean field, with each response σ(h) softened to σ(h / √(1 + 0.4 Var h)) by the
noise of the neighbours. Any other reply is taken to be the probit that is most like it, and is
averaged over that noise. See docs/machines.md, "Which places suit them?".
"""

import math
from collections.abc import Iterator
from itertools import combinations, groupby, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meanfield.aim import Aim
from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, Ints
from meanfield.feedback import report_progress
from meanfield.graphs.link_matrix import is_symmetric, squared_weights, total_weights
from meanfield.graphs.probit_mixture import single_probit
from meanfield.reply import LOGIT

# A placement is true for each agent that is a machine. Several form the columns of a matrix.
Placement = NDArray[np.bool_]
Placements = NDArray[np.bool_]

_SOFTENING = 0.4
_NUDGE = 0.01  # the change in a softened field by which a gain is measured
_MAX_MEAN_FIELD_STEPS = 150
_ADJOINT_STEPS = 20
_MAX_ADDITIONS = 60
_MAX_SWAPS = 120
_BATCHES_PER_SWAP = 4
_STARTS_IMPROVED = 2

# These limit the work. Updating one agent costs about as much as visiting eight links.
_LINK_VISITS_PER_AGENT = 8
_MAX_LINK_VISITS = 1e10
_TYPICAL_MEAN_FIELD_STEPS = 100
_MAX_EXHAUSTIVE_WORK = 250_000  # This counts agent updates, in one step of all placements.
_NUMBERS_PER_BATCH = 400_000
_MIN_BATCH_SIZE = 3
_MAX_BATCH_SIZE = 64


class PlacementSearch:
    """Searches for good placements, by adding machines where they gain most and then swapping.

    Placements are valued in batches, for speed, and every value is remembered. A value is the
    mean adoption, negated if hare is the aim.
    """

    def __init__(self, adjacency: Any, kinds: Behaviour, theta: float, initial: Floats) -> None:
        """`kinds` and `initial` hold every agent as a human, then every agent as a machine."""
        self.adjacency = adjacency
        self.squared = squared_weights(adjacency)
        self.transposed = adjacency if is_symmetric(adjacency) else adjacency.T
        self.theta = theta
        self.n = adjacency.shape[0]
        self.sign = Aim.at(theta).sign

        by_kind = (2, self.n, 1)
        totals = np.tile(total_weights(adjacency), 2)
        self.slope = kinds.active_beta.reshape(by_kind)
        self.bias = kinds.bias(theta, totals).reshape(by_kind)
        self.kinds = kinds
        # An agent plays stag with the chance `regardless` + `heeded` × its reply.
        self.regardless = kinds.started(kinds.tremble / 2).reshape(by_kind)
        self.heeded = np.where(kinds.committed, 0, 1 - kinds.tremble).reshape(by_kind)
        self.start = kinds.started(initial).reshape(by_kind)

        step_cost = adjacency.nnz + _LINK_VISITS_PER_AGENT * self.n
        self.batch_size = int(
            np.clip(_NUMBERS_PER_BATCH // step_cost, _MIN_BATCH_SIZE, _MAX_BATCH_SIZE)
        )
        batch_cost = _TYPICAL_MEAN_FIELD_STEPS * step_cost * self.batch_size
        self.affordable_batches = max(int(_MAX_LINK_VISITS / batch_cost), 4)
        self._values_seen: dict[bytes, float] = {}

    def shortlist(self, count: int, rivals: Placements, length: int) -> Placements:
        """Return up to `length` placements of `count` machines, best first.

        If there are few placements, all are tried. Otherwise swaps improve the best among a greedy
        placement and the `rivals`.
        """
        if self._can_try_all(count):
            subsets = np.array(list(combinations(range(self.n), count)), np.int64)
            self._evaluate(_toggled(np.zeros(self.n, bool), subsets))
        else:
            starts = np.column_stack([self._greedy(count), rivals])
            for k in np.argsort(-self._evaluate(starts), kind="stable")[:_STARTS_IMPROVED]:
                self._explore_swaps(starts[:, k])
        return np.column_stack([placement for placement, _ in islice(self._ranked(count), length)])

    def varied(self, count: int, length: int) -> list[Placement]:
        """After `shortlist`, return the best placements seen that differ in value.

        On a symmetric graph the shortlist may hold only one placement and its mirror images.
        """
        groups = groupby(self._ranked(count), key=lambda seen: round(seen[1], 6))
        return [next(alike)[0] for _, alike in islice(groups, length)]

    def _can_try_all(self, count: int) -> bool:
        """Return whether valuing every placement of `count` machines is affordable."""
        if min(count, self.n - count) >= 20:  # The binomial would be huge, and slow to compute.
            return False
        work_per_placement = self.n + self.adjacency.nnz / _LINK_VISITS_PER_AGENT
        return bool(math.comb(self.n, count) * work_per_placement <= _MAX_EXHAUSTIVE_WORK)

    def _ranked(self, count: int) -> Iterator[tuple[Placement, float]]:
        """Yield each placement of `count` machines that was seen, with its value, best first."""
        for packed, value in sorted(self._values_seen.items(), key=lambda seen: -seen[1]):
            placement = np.unpackbits(np.frombuffer(packed, np.uint8), count=self.n) > 0
            if placement.sum() == count:
                yield placement, value

    def _greedy(self, count: int) -> Placement:
        """Return a placement built by adding machines where they are estimated to gain most."""
        placement = np.zeros(self.n, bool)
        per_addition = math.ceil(count / min(_MAX_ADDITIONS, self.affordable_batches // 2))
        while left := count - int(placement.sum()):
            report_progress("Placing the machines", count - left, 2 * count)
            humans, _ = self._most_promising(placement)
            candidates = humans[: max(self.batch_size // 2, per_addition)]
            if per_addition == 1:
                values = self._evaluate(_toggled(placement, candidates[:, None]))
                candidates = candidates[np.argsort(-values, kind="stable")]
            placement[candidates[: min(per_addition, left)]] = True
        return placement

    def _explore_swaps(self, placement: Placement) -> None:
        """Swap a human with a machine for as long as that gains, remembering all that is tried."""
        value = self._evaluate(placement[:, None])[0]
        for _ in range(min(_MAX_SWAPS, self.affordable_batches // _BATCHES_PER_SWAP)):
            improved = self._improving_swap(placement, value)
            if improved is None:
                return
            placement, value = improved

    def _improving_swap(self, placement: Placement, value: float) -> tuple[Placement, float] | None:
        """Return a placement one swap away that beats `value`, with its own value, or None."""
        size = self.batch_size
        humans, machines = self._most_promising(placement)
        humans, machines = humans[:size], machines[:size]
        # Pairs are tried by the product of their ranks, and further batches only if those fail.
        ranks = np.indices((len(humans), len(machines))).reshape(2, -1)
        ranks = ranks[:, np.argsort((ranks + 1).prod(axis=0), kind="stable")]
        for first in range(0, min(ranks.shape[1], _BATCHES_PER_SWAP * size), size):
            human_ranks, machine_ranks = ranks[:, first : first + size]
            swaps = np.column_stack([humans[human_ranks], machines[machine_ranks]])
            candidates = _toggled(placement, swaps)
            values = self._evaluate(candidates)
            if values.max() > value:
                return candidates[:, values.argmax()], values.max()
        return None

    def _most_promising(self, placement: Placement) -> tuple[Ints, Ints]:
        """Return the humans and the machines, each ordered by the estimated gain from changing one.

        The gain is the change in the agent's own response, times the adjoint w = 1 + Jᵀw.
        """
        column = placement[:, None]
        adoption = self._steady_adoption(column)
        response, gain = self._responses(adoption, column)
        adjoint = np.ones_like(gain)
        for _ in range(_ADJOINT_STEPS):
            adjoint = np.minimum(1 + self.transposed @ (gain * adjoint), self.n)
        response_if_changed, _ = self._responses(adoption, ~column)
        effect = adjoint * (response_if_changed - response)
        order = np.argsort(-self.sign * effect.ravel().round(9), kind="stable")
        return order[~placement[order]], order[placement[order]]

    def _evaluate(self, placements: Placements) -> Floats:
        """Return the value of each placement, and remember it."""
        # Rounding makes equal placements tie on every computer.
        values = (self.sign * self._steady_adoption(placements).mean(axis=0)).round(8)
        for packed, value in zip(np.packbits(placements.T, axis=1), values, strict=True):
            self._values_seen[bytes(packed)] = value
        return np.asarray(values)

    def _steady_adoption(self, placements: Placements) -> Floats:
        """Return each agent's steady adoption under each placement."""
        adoption = _of_kind(placements, self.start)
        slope = _of_kind(placements, self.slope)
        bias = _of_kind(placements, self.bias)
        for _ in range(_MAX_MEAN_FIELD_STEPS):
            previous = adoption
            adoption, _softness = self._softened(previous, slope, bias)
            adoption = self._with_trembles(adoption, placements)
            if np.abs(adoption - previous).mean(axis=0).max() < 1e-5 / self.n:
                break
        return adoption

    def _responses(self, adoption: Floats, placements: Placements) -> tuple[Floats, Floats]:
        """Return each agent's response to `adoption`, and its gain per unit of weight."""
        slope = _of_kind(placements, self.slope)
        bias = _of_kind(placements, self.bias)
        replied, softness = self._softened(adoption, slope, bias)
        response = self._with_trembles(replied, placements)
        if self.kinds.is_logit:
            return response, slope / softness * response * (1 - response)
        nudged, _ = self._softened(adoption, slope, bias + _NUDGE * softness)
        rise = self._with_trembles(nudged, placements) - response
        return response, slope * rise / (_NUDGE * softness)

    def _with_trembles(self, replied: Floats, placements: Placements) -> Floats:
        """Return the chances of stag, given those by the reply alone."""
        if self.kinds.is_logit:  # The bias of a commitment saturates the logit.
            return replied
        return _of_kind(placements, self.regardless) + _of_kind(placements, self.heeded) * replied

    def _softened(self, adoption: Floats, slope: Floats, bias: Floats) -> tuple[Floats, Floats]:
        """Return each agent's softened reply, and the factor by which noise softens a logit."""
        noise = self.squared @ (adoption * (1 - adoption))
        softness = np.sqrt(1 + _SOFTENING * slope**2 * noise)
        field = slope * (self.adjacency @ (adoption - self.theta)) + bias
        if self.kinds.reply == LOGIT:
            return LOGIT.chance(field / softness), softness
        # A mixture's chances may pass 1 by rounding, which makes the noise negative.
        variance = slope**2 * np.maximum(noise, 0)
        return single_probit(self.kinds.reply).chances(field, variance)[0], softness


def _toggled(placement: Placement, agents: Ints) -> Placements:
    """Return a copy of the placement for each row of `agents`, with their kinds changed."""
    placements = np.repeat(placement[:, None], len(agents), axis=1)
    placements[agents, np.arange(len(agents))[:, None]] ^= True
    return placements


def _of_kind(placements: Placements, values: Floats) -> Floats:
    """Return `values[0]` for the humans of each placement, and `values[1]` for its machines."""
    return np.asarray(np.where(placements, values[1], values[0]))
