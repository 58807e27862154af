"""Where the mean field gains or loses a stable state as one parameter moves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from meanfield.graphon import BlockGraphon
from meanfield.limit.multistability import stable_states
from meanfield.limit.steady import SteadyState, gain, margin

FOLD, PITCHFORK, JUMP = "fold", "pitchfork", "jump"
_RELATIVE_PRECISION = 1e-6
_MOST_HALVINGS = 50
# A state whose J₁ moves further than this may have vanished, and another appeared in its place.
_SMALL_MOVE = 0.1
_ABOUT_TO_MERGE = 0.02

SettingAt = Callable[[float], tuple[BlockGraphon, float]]


@dataclass(frozen=True)
class Change:
    """Between `low` and `high`, the number of stable states goes from `below` to `above`.

    At a fold one `state` ("low", "middle" or "high") meets an unstable one, and both vanish. At a
    pitchfork two stable states merge. At a jump neither happens: the graphon itself jumps.
    """

    kind: str
    low: float
    high: float
    below: int
    above: int
    state: str = ""

    @property
    def value(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class _Point:
    value: float
    graphon: BlockGraphon
    states: tuple[SteadyState, ...]

    @property
    def levels(self) -> list[float]:
        return [state.J1 for state in self.states]


def changes_between(setting_at: SettingAt, low: float, high: float) -> list[Change]:
    """Find them by bisection. `setting_at` gives the graphon and θ at a value of the parameter."""

    def point_at(value: float, *neighbours: _Point) -> _Point:
        graphon, theta = setting_at(value)
        nearby = [state for point in neighbours for state in point.states]
        return _Point(value, graphon, stable_states(graphon, theta, nearby))

    def search(left: _Point, right: _Point, halvings: int) -> Iterator[Change]:
        if not may_hide_a_change(left.levels, right.levels):
            return
        narrow = right.value - left.value <= _RELATIVE_PRECISION * abs(right.value)
        if narrow or halvings == _MOST_HALVINGS:
            if change := _change_at(left, right):
                yield change
            return
        middle = point_at((left.value + right.value) / 2, left, right)
        yield from search(left, middle, halvings + 1)
        yield from search(middle, right, halvings + 1)

    return list(search(point_at(low), point_at(high), 0))


def may_hide_a_change(first: Sequence[float], second: Sequence[float]) -> bool:
    """Judge an interval by the J₁ of the stable states at its two ends, each in rising order."""
    if len(first) != len(second):
        return True
    return any(abs(one - other) > _SMALL_MOVE for one, other in zip(first, second, strict=True))


def beta_folds(graphon: BlockGraphon, theta: float) -> list[float]:
    """The largest β at each change, as every β is scaled up alike from 0 to the graphon's own."""
    largest = float(graphon.beta.max())

    def setting_at(beta: float) -> tuple[BlockGraphon, float]:
        return replace(graphon, beta=graphon.beta * beta / largest), theta

    steps = pairwise(np.linspace(0, largest, 41).tolist())
    return [change.value for ends in steps for change in changes_between(setting_at, *ends)]


def same_graphon(first: BlockGraphon, second: BlockGraphon) -> bool:
    """Whether their masses and weights agree, up to what a design's search leaves open."""
    one, other = (np.append(graphon.masses, graphon.weights) for graphon in (first, second))
    return len(one) == len(other) and bool(np.abs(one - other).max() < 1e-3)


def _change_at(left: _Point, right: _Point) -> Change | None:
    """Say what happens between two points that all but coincide."""
    below, above = len(left.states), len(right.states)
    if below == above:
        return None
    where = (left.value, right.value, below, above)
    richer = left if below > above else right
    graphon, states = richer.graphon, richer.states
    margins = [margin(graphon, gain(graphon.beta, state.adoption)) for state in states]
    weakest = int(np.argmin(margins))
    # At a distance δ from its fold, a state's margin of stability is of the order √(κδ).
    if margins[weakest] > 20 * math.sqrt(graphon.kappa * _RELATIVE_PRECISION):
        # On an unchanged graphon, the search among many blocks has only lost sight of a state.
        return None if same_graphon(left.graphon, right.graphon) else Change(JUMP, *where)
    distances = sorted(np.abs(s.adoption - states[weakest].adoption).max() for s in states)
    if distances[1] < _ABOUT_TO_MERGE:
        return Change(PITCHFORK, *where)
    return Change(FOLD, *where, {0: "low", len(states) - 1: "high"}.get(weakest, "middle"))
