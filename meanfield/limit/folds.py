"""Find where the mean field gains or loses a stable state as one parameter moves.

The method and its limits are in docs/studies.md, "Folds".
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from meanfield.graphon import BlockGraphon, graphon_of
from meanfield.limit.multistability import stable_states
from meanfield.limit.steady import SteadyState, margin

FOLD = "fold"
PITCHFORK = "pitchfork"
JUMP = "jump"
_RELATIVE_PRECISION = 1e-6
_MOST_HALVINGS = 50
# A state whose J₁ moves further than this may have vanished, and another appeared in its place.
_SMALL_MOVE = 0.1
# Two stable states this close in every block are taken to meet in a pitchfork.
_ABOUT_TO_MERGE = 0.02
# A state counts as at its fold while its margin is within this many times the expected order.
_MARGIN_ALLOWANCE = 20
_BETA_INTERVALS = 40
_SAME_GRAPHON = 1e-3

# Gives the graphon and θ at a value of the parameter.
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
        """The best estimate of the parameter at the change."""
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class _Point:
    """One value of the parameter, with its graphon and its stable states in order of J₁."""

    value: float
    graphon: BlockGraphon
    states: tuple[SteadyState, ...]

    @property
    def levels(self) -> list[float]:
        """The J₁ of each stable state."""
        return [state.J1 for state in self.states]


def changes_between(setting_at: SettingAt, low: float, high: float) -> list[Change]:
    """Return the changes that bisection finds between two values of the parameter, in order."""

    def point_at(value: float, nearby: Sequence[SteadyState] = ()) -> _Point:
        graphon, theta = setting_at(value)
        return _Point(value, graphon, stable_states(graphon, theta, nearby))

    def search(left: _Point, right: _Point, halvings: int) -> Iterator[Change]:
        if not may_hide_a_change(left.levels, right.levels):
            return
        narrow = right.value - left.value <= _RELATIVE_PRECISION * abs(right.value)
        if narrow or halvings == _MOST_HALVINGS:
            change = _classify_change(left, right)
            if change is not None:
                yield change
            return
        middle = point_at((left.value + right.value) / 2, nearby=left.states + right.states)
        yield from search(left, middle, halvings + 1)
        yield from search(middle, right, halvings + 1)

    return list(search(point_at(low), point_at(high), 0))


def may_hide_a_change(first: Sequence[float], second: Sequence[float]) -> bool:
    """Return whether an interval of the parameter is worth searching.

    `first` and `second` hold the J₁ of the stable states at its two ends, each in rising order.
    """
    if len(first) != len(second):
        return True
    return any(abs(one - other) > _SMALL_MOVE for one, other in zip(first, second, strict=True))


def beta_folds(graphon: BlockGraphon, theta: float) -> list[float]:
    """Scale every β alike from 0 up to the graphon's own; return the largest β at each change."""
    largest = float(graphon.beta.max())

    def setting_at(beta: float) -> tuple[BlockGraphon, float]:
        agents = graphon.behaviour.with_beta(graphon.beta * beta / largest)
        return graphon_of(graphon.masses, agents, graphon.weights, graphon.types), theta

    grid = np.linspace(0, largest, _BETA_INTERVALS + 1).tolist()
    return [
        change.value
        for low, high in pairwise(grid)
        for change in changes_between(setting_at, low, high)
    ]


def same_graphon(first: BlockGraphon, second: BlockGraphon) -> bool:
    """Return whether masses and weights agree, up to what a design's search leaves open."""
    if first.blocks != second.blocks:
        return False
    differences = np.append(first.masses - second.masses, first.weights - second.weights)
    return bool(np.abs(differences).max() < _SAME_GRAPHON)


def _classify_change(left: _Point, right: _Point) -> Change | None:
    """Return what happens between two points that all but coincide, or None if nothing does."""
    below = len(left.states)
    above = len(right.states)
    if below == above:
        return None

    def change(kind: str, state: str = "") -> Change:
        return Change(kind, left.value, right.value, below, above, state)

    richer, poorer = (left, right) if below > above else (right, left)
    graphon = richer.graphon
    states = richer.states
    if graphon.behaviour.reply.is_smooth:
        # On the side with more states, the least stable one is the one that is about to vanish.
        margins = [margin(graphon, graphon.behaviour.gain(state.adoption)) for state in states]
        weakest = int(np.argmin(margins))
        # At a distance δ from its fold, a state's margin of stability is of the order √(κδ).
        if margins[weakest] > _MARGIN_ALLOWANCE * math.sqrt(graphon.kappa * _RELATIVE_PRECISION):
            # On an unchanged graphon, the search among many blocks has only lost sight of a state.
            return None if same_graphon(left.graphon, right.graphon) else change(JUMP)
    else:
        if not same_graphon(left.graphon, right.graphon):
            return change(JUMP)
        # At a step or a kink a state vanishes without slowing down. It is the one left unmatched.
        adoptions = np.array([state.adoption for state in states])
        survivors = np.array([state.adoption for state in poorer.states])
        distances = np.abs(adoptions[:, None] - survivors).max(axis=2)
        if distances.min(axis=0).max() > _ABOUT_TO_MERGE:  # a new state takes the place of two
            return change(PITCHFORK)
        weakest = int(distances.min(axis=1).argmax())
    distance_to_nearest = min(
        np.abs(state.adoption - states[weakest].adoption).max()
        for k, state in enumerate(states)
        if k != weakest
    )
    if distance_to_nearest < _ABOUT_TO_MERGE:
        return change(PITCHFORK)
    if weakest == 0:
        return change(FOLD, "low")
    if weakest == len(states) - 1:
        return change(FOLD, "high")
    return change(FOLD, "middle")
