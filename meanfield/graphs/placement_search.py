"""Which agents of a graph to replace by machines: a shortlist, by a quick theory."""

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
from meanfield.limit.dynamics import logistic

Choices = NDArray[np.bool_]  # (agents, choices), true for a machine

_SOFTENING = 0.4
_ALL_CHOICES_UP_TO = 250_000  # times the number of agents
_NUMBERS_A_BATCH, _FEWEST_IN_BATCH, _MOST_IN_BATCH = 400_000, 3, 64
_MOST_ADDITIONS, _MOST_SWAPS, _MOST_STEPS = 60, 120, 150
_MOST_LINK_VISITS = 1e10


class PlacementSearch:
    """Adds machines where they gain most, then swaps them. It values many choices at once.

    The theory is the mean field, with each response softened by the noise of the neighbours.
    """

    def __init__(self, adjacency: Any, kinds: Behaviour, theta: float, initial: Floats) -> None:
        """`kinds` and `initial` hold every agent as a human, then every agent as a machine."""
        self.adjacency, self.theta, self.n = adjacency, theta, adjacency.shape[0]
        self.sign = Aim.at(theta).sign
        bias = kinds.bias(theta, np.tile(np.diff(adjacency.indptr), 2))
        self.slope, self.bias, self.start = (
            values.reshape(2, self.n, 1)
            for values in (kinds.active_beta, bias, kinds.started(initial))
        )
        size = adjacency.nnz + 8 * self.n
        self.batch = int(np.clip(_NUMBERS_A_BATCH // size, _FEWEST_IN_BATCH, _MOST_IN_BATCH))
        self.rounds = max(int(_MOST_LINK_VISITS / (100 * size * self.batch)), 4)
        self._seen: dict[bytes, float] = {}

    def shortlist(self, count: int, rivals: Choices, length: int) -> Choices:
        """Up to `length` choices of `count` machines, best first, improving on `rivals` too."""
        if min(count, self.n - count) < 20 and (
            math.comb(self.n, count) * (self.n + self.adjacency.nnz / 8) <= _ALL_CHOICES_UP_TO
        ):
            every = np.array(list(combinations(range(self.n), count)), np.int64)
            self._values(self._toggled(np.zeros(self.n, bool), every))
        else:
            starts = np.column_stack([self._greedy(count), rivals])
            for k in np.argsort(-self._values(starts), kind="stable")[:2]:
                self._swap(starts[:, k])
        return np.column_stack([choice for choice, _ in islice(self._ranked(count), length)])

    def varied(self, count: int, length: int) -> list[NDArray[np.bool_]]:
        """After `shortlist`, return the best choices seen that differ in value.

        On a symmetric graph the shortlist itself may hold one choice and its mirror images only.
        """
        groups = groupby(self._ranked(count), key=lambda seen: round(seen[1], 6))
        return [next(alike)[0] for _, alike in islice(groups, length)]

    def _ranked(self, count: int) -> Iterator[tuple[NDArray[np.bool_], float]]:
        """Yield each choice of `count` machines that was seen, with its value, best first."""
        for packed, value in sorted(self._seen.items(), key=lambda seen: -seen[1]):
            choice = np.unpackbits(np.frombuffer(packed, np.uint8), count=self.n) > 0
            if choice.sum() == count:
                yield choice, value

    def _greedy(self, count: int) -> NDArray[np.bool_]:
        now = np.zeros(self.n, bool)
        stride = math.ceil(count / min(_MOST_ADDITIONS, self.rounds // 2))
        while left := count - int(now.sum()):
            report_progress("Placing the machines", count - left, 2 * count)
            best = self._most_promising(now)[0][: max(self.batch // 2, stride)]
            if stride == 1:
                best = best[
                    np.argsort(-self._values(self._toggled(now, best[:, None])), kind="stable")
                ]
            now[best[: min(stride, left)]] = True
        return now

    def _swap(self, now: NDArray[np.bool_]) -> None:
        value = self._values(now[:, None])[0]
        for _ in range(min(_MOST_SWAPS, self.rounds // 4)):
            new, old = (side[: self.batch] for side in self._most_promising(now))
            # The most promising pairs first, and further ones only if those fail.
            ranks = np.indices((len(new), len(old))).reshape(2, -1)
            ranks = ranks[:, np.argsort((ranks + 1).prod(axis=0), kind="stable")]
            for first in range(0, min(ranks.shape[1], 4 * self.batch), self.batch):
                i, j = ranks[:, first : first + self.batch]
                choices = self._toggled(now, np.column_stack([new[i], old[j]]))
                if (values := self._values(choices)).max() > value:
                    now, value = choices[:, values.argmax()], values.max()
                    break
            else:
                return

    def _most_promising(self, now: NDArray[np.bool_]) -> tuple[Ints, Ints]:
        """The humans and the machines, by what changing each is estimated to gain."""
        choice = now[:, None]
        adoption = self._solved(choice)
        reply, gain = self._replies(adoption, *self._rules(choice))
        weights = np.ones_like(gain)
        for _ in range(20):
            weights = np.minimum(1 + self.adjacency @ (gain * weights), self.n)
        change = self._replies(adoption, *self._rules(~choice))[0] - reply
        order = np.argsort(-self.sign * (weights * change).ravel().round(9), kind="stable")
        return order[~now[order]], order[now[order]]

    def _toggled(self, now: NDArray[np.bool_], agents: Ints) -> Choices:
        choices = np.repeat(now[:, None], len(agents), axis=1)
        choices[agents, np.arange(len(agents))[:, None]] ^= True
        return choices

    def _values(self, choices: Choices) -> Floats:
        """Rounded, so that equal choices tie on every machine."""
        values = (self.sign * self._solved(choices).mean(axis=0)).round(8)
        self._seen.update(zip(map(bytes, np.packbits(choices.T, axis=1)), values, strict=True))
        return np.asarray(values)

    def _rules(self, choices: Choices) -> tuple[Floats, Floats]:
        return _of_kind(choices, self.slope), _of_kind(choices, self.bias)

    def _replies(self, adoption: Floats, slope: Floats, bias: Floats) -> tuple[Floats, Floats]:
        """And how much one neighbour's action moves each."""
        noise = self.adjacency @ (adoption * (1 - adoption))
        softness = np.sqrt(1 + _SOFTENING * slope**2 * noise)
        reply = logistic((slope * (self.adjacency @ (adoption - self.theta)) + bias) / softness)
        return reply, slope / softness * reply * (1 - reply)

    def _solved(self, choices: Choices) -> Floats:
        adoption: Floats = _of_kind(choices, self.start)
        rules = self._rules(choices)
        for _ in range(_MOST_STEPS):
            adoption, before = self._replies(adoption, *rules)[0], adoption
            if np.abs(adoption - before).mean(axis=0).max() < 1e-5 / self.n:
                break
        return adoption


def _of_kind(choices: Choices, values: Floats) -> Floats:
    return np.asarray(np.where(choices, values[1], values[0]))
