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
from meanfield.reply import LOGIT, without_rounding

MAX_LINKS = 1_000_000
_LOWEST_LOG_CHANCE = -600  # keeps every rate above zero, and far below any that could matter
_NEGLIGIBLE_WEIGHT = 1e-9  # as a share of a trial's first weight
_MAX_JUMPS = 10_000
_MAX_WAVES = 1000  # of agents who follow each other, in the search for the highest state


class Stage(NamedTuple):
    """The outcome of trials that set out for a level."""

    states: Array  # in which they reached it
    chance: float  # that a trial reaches it
    mean_time: float  # of a trial, whether it succeeds or not


class JumpChain:
    """The process on one network, seen only when an agent changes its action.

    An agent changes to stag at its clock rate times F(h), and to hare at its clock rate times
    1 − F(h). Its field h is β times its incentive (docs/model.md, "Finite networks").
    """

    def __init__(self, network: Network, theta: float, *, falling: bool) -> None:
        agents = network.behaviour[network.blocks]
        self.n = network.n
        self.falling = falling
        self.adjacency = network.adjacency()
        self.agents = agents
        self.total_weight = self.adjacency.sum(axis=1)
        self.slope = scaled_agents(network).active_beta
        self.clock_rate = agents.active_rate
        self.cost = agents.theta(theta) * self.total_weight

    def rates(self, states: Array) -> tuple[Floats, Floats]:
        """Return the rates at which each state's height goes up and goes down."""
        up, down = self._rates_by_agent(layout.unpack(states, self.n))
        return up.sum(axis=1), down.sum(axis=1)

    def is_out_of_reach(self, level: int) -> bool:
        """Return whether a run from the far extreme is certain never to reach the level.

        Let everyone who has any chance of taking the target action take it, wave after wave. As
        the dynamics are monotone, no such run gets higher than where that ends.
        """
        target = 0 if self.falling else 1
        actions = self.agents.started(1 - target).astype(np.uint8)[None]
        for _ in range(_MAX_WAVES):
            if self._heights(actions)[0] >= level:
                return False
            can_change = np.isfinite(self._log_chances_of_change(actions)) & (self.clock_rate > 0)
            followers = can_change & (actions != target)
            if not followers.any():
                return True
            actions[followers] = target
        return False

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
        if self.agents.is_logit:
            fields = self._fields(actions)
            chances = expit(np.maximum(np.where(actions, -fields, fields), _LOWEST_LOG_CHANCE))
        else:
            chances = np.exp(np.maximum(self._log_chances_of_change(actions), _LOWEST_LOG_CHANCE))
        rates = self.clock_rate * chances
        arrived = plays_target(actions, falling=self.falling)
        return rates * ~arrived, rates * arrived

    def _log_chances_of_change(self, actions: Array) -> Floats:
        """Return the log of the chance that a revision changes each agent's action, by row."""
        log_hare, log_stag = self.agents.log_chances(self._fields(actions))
        return np.where(actions, log_hare, log_stag)

    def _fields(self, actions: Array) -> Floats:
        """Return each agent's field, for each row of actions."""
        surplus = (self.adjacency @ actions.T).T - self.cost
        if self.agents.reply != LOGIT:
            surplus = without_rounding(surplus, self.total_weight)
        return np.asarray(self.slope * surplus)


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
