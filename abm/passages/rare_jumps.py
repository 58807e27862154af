"""Stages of splitting that are too rare to wait for (docs/tipping.md, "The method").

A run is followed from one change of action to the next, by the agents' exact rates of change.
Wherever its next change could reach the level, that chance is counted in full, and the run goes on
as if it had not, with less weight. States and heights are defined in `trials`.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from abm.kernels import layout
from abm.kernels.layout import Array
from abm.networks.network import Network, scaled_agents
from meanfield.checks import Floats

MAX_LINKS = 1_000_000
_STEEPEST_FIELD = 600  # keeps every rate above zero, and far below any that could matter
_NEGLIGIBLE_WEIGHT = 1e-9  # as a share of a trial's first weight
_MAX_JUMPS = 10_000


class Stage(NamedTuple):
    """The outcome of trials that set out for a level."""

    states: Array  # in which they reached it
    chance: float  # that a trial reaches it
    mean_time: float  # of a trial, whether it succeeds or not


class JumpChain:
    """The process on one network, seen only when an agent changes its action.

    An agent changes to stag at its clock rate times σ(h), and to hare at its clock rate times
    σ(−h). Its field h is β times its incentive (docs/model.md, "Finite networks").
    """

    def __init__(self, network: Network, theta: float, *, falling: bool) -> None:
        agents = network.behaviour[network.blocks]
        self.n = network.n
        self.falling = falling
        self.adjacency = network.adjacency()
        self.slope = scaled_agents(network).active_beta
        self.clock_rate = agents.active_rate
        self.cost = agents.theta(theta) * self.adjacency.sum(axis=1)

    def rates(self, states: Array) -> tuple[Floats, Floats]:
        """Return the rates at which each state's height goes up and goes down."""
        up, down = self._rates_by_agent(layout.unpack(states, self.n))
        return up.sum(axis=1), down.sum(axis=1)

    def stage(
        self, states: Array, floor: int, level: int, patience: float, rng: np.random.Generator
    ) -> Stage | None:
        """Follow one weighted trial from each state, until it falls to the floor or fades away.

        Return None if a trial is still on its way after the time `patience`, or too many jumps.
        """
        count = len(states)
        actions = layout.unpack(states, self.n)
        weights = np.full(count, 1 / count)
        ages = np.zeros(count)
        mean_time = 0.0
        arrivals = []
        arrival_chances = []
        for _ in range(_MAX_JUMPS):
            up, down = self._rates_by_agent(actions)
            mean_wait = 1 / (up + down).sum(axis=1)
            mean_time += float(weights @ mean_wait)
            ages = ages + mean_wait
            if (ages > patience).any():
                return None

            one_short = self._heights(actions) == level - 1
            if one_short.any():
                # The weight is split: one part arrives, and the other must jump down.
                arrivals.append(_after_a_jump(actions[one_short], up[one_short], rng))
                arrival_chances.append((weights * mean_wait * up.sum(axis=1))[one_short])
                weights[one_short] *= (mean_wait * down.sum(axis=1))[one_short]
                up[one_short] = 0
            actions = _after_a_jump(actions, up + down, rng)

            going = (self._heights(actions) > floor) & (weights * count > _NEGLIGIBLE_WEIGHT)
            if not going.any():
                chances = np.concatenate(arrival_chances)
                drawn = rng.choice(np.concatenate(arrivals), count, p=chances / chances.sum())
                drawn_states = np.array([layout.pack(row) for row in drawn])
                return Stage(drawn_states, float(chances.sum()), mean_time)
            actions = actions[going]
            weights = weights[going]
            ages = ages[going]
        return None

    def _heights(self, actions: Array) -> Array:
        """Return the height of each row of actions."""
        return np.asarray(plays_target(actions, falling=self.falling).sum(axis=1))

    def _rates_by_agent(self, actions: Array) -> tuple[Floats, Floats]:
        """Return the rates at which each agent raises and lowers the height, for each row."""
        field = self.slope * ((self.adjacency @ actions.T).T - self.cost)
        toward_change = np.maximum(np.where(actions, -field, field), -_STEEPEST_FIELD)
        rates = self.clock_rate * expit(toward_change)
        arrived = plays_target(actions, falling=self.falling)
        return rates * ~arrived, rates * arrived


def plays_target(actions: Array, *, falling: bool) -> Array:
    """Return whether each action is the one to be reached: hare for a fall, and stag for a rise."""
    target = 0 if falling else 1
    return np.asarray(actions == target)


def _after_a_jump(actions: Array, rates: Floats, rng: np.random.Generator) -> Array:
    """Return the actions with one agent changed per row, drawn in proportion to its rate."""
    cumulative = rates.cumsum(axis=1)
    thresholds = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
    agents = (cumulative > thresholds).argmax(axis=1)
    changed = actions.copy()
    changed[np.arange(len(changed)), agents] ^= 1
    return changed
