"""Steps that are too rare to wait for, taken by the agents' exact rates of change.

A run is followed from one change of action to the next. Wherever its next change could reach the
level, that chance is counted in full, and the run goes on as if it had not, with less weight.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from abm.kernels import layout
from abm.kernels.layout import Array
from abm.networks.network import Network
from meanfield.checks import Floats

MOST_LINKS = 1_000_000
_STEEPEST_FIELD = 600  # keeps every rate above zero, and far below any that could matter
_NEGLIGIBLE_WEIGHT, _MOST_JUMPS = 1e-9, 10_000


class Step(NamedTuple):
    """What became of trials that set out for a level."""

    states: Array  # in which they reached it
    chance: float  # that a trial does
    time: float  # the mean length of a trial


class Jumps:
    """Heights count the agents on the action that is to be reached, as in `splitting`."""

    def __init__(self, network: Network, theta: float, *, falling: bool) -> None:
        agents = network.behaviour[network.blocks]
        self.n, self.falling, self.links = network.n, falling, network.adjacency()
        self.slope, self.clock = agents.active_beta / network.payoff_scale, agents.active_rate
        self.cost = agents.theta(theta) * self.links.sum(axis=1)

    def rates(self, states: Array) -> tuple[Floats, Floats]:
        """For each state, the rate at which its height rises, and that at which it falls."""
        rising, falling = self._rates_by_agent(layout.unpack(states, self.n))
        return rising.sum(axis=1), falling.sum(axis=1)

    def step(
        self, states: Array, floor: int, level: int, patience: float, rng: np.random.Generator
    ) -> Step | None:
        """One trial from each state. None if a trial is still on its way after `patience`."""
        count, actions = len(states), layout.unpack(states, self.n)
        weights, ages, time = np.full(count, 1 / count), np.zeros(count), 0.0
        arrivals, chances = [], []
        for _ in range(_MOST_JUMPS):
            rising, falling = self._rates_by_agent(actions)
            stay = 1 / (rising + falling).sum(axis=1)
            time, ages = time + float(weights @ stay), ages + stay
            if (ages > patience).any():
                return None
            if (near := self._heights(actions) == level - 1).any():
                arrivals.append(_after_a_jump(actions[near], rising[near], rng))
                chances.append((weights * stay * rising.sum(axis=1))[near])
                weights[near] *= (stay * falling.sum(axis=1))[near]
                rising[near] = 0
            actions = _after_a_jump(actions, rising + falling, rng)
            going = (self._heights(actions) > floor) & (weights * count > _NEGLIGIBLE_WEIGHT)
            actions, weights, ages = actions[going], weights[going], ages[going]
            if not going.any():
                shares = np.concatenate(chances)
                kept = rng.choice(np.concatenate(arrivals), count, p=shares / shares.sum())
                return Step(np.array([layout.pack(row) for row in kept]), float(shares.sum()), time)
        return None

    def _heights(self, actions: Array) -> Array:
        return np.asarray((actions != self.falling).sum(axis=1))

    def _rates_by_agent(self, actions: Array) -> tuple[Floats, Floats]:
        field = self.slope * ((self.links @ actions.T).T - self.cost)
        toward_change = np.maximum(np.where(actions, -field, field), -_STEEPEST_FIELD)
        rates, behind = self.clock * expit(toward_change), actions == self.falling
        return rates * behind, rates * ~behind


def _after_a_jump(actions: Array, rates: Floats, rng: np.random.Generator) -> Array:
    """In each row one agent has changed, drawn in proportion to its rate."""
    totals = rates.cumsum(axis=1)
    agents = (totals > rng.random((len(totals), 1)) * totals[:, -1:]).argmax(axis=1)
    changed = actions.copy()
    changed[np.arange(len(changed)), agents] ^= 1
    return changed
