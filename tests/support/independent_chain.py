"""The model's Markov chain, written from docs/model.md and sharing no code with the product."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, ndtr

# A rarer flip counts as this rare, so that no rate underflows to zero.
LEAST_RATE = 1e-250
REPLIES = {
    "logit": expit,
    "probit": lambda field: ndtr(field * np.sqrt(np.pi / 8)),
    "best": lambda field: (1 + np.sign(field)) / 2,
}


@dataclass(frozen=True, eq=False)
class Chain:
    """The chain on all states of a few agents. Each array but `response` has an entry per agent.

    Attributes:
        response: how much agent i (the row) responds to agent j (the column).
        scale: what the agent's incentive is divided by.
        always: 1 or 0 for an agent who is committed to that action, and NaN for the others.
        start: the chance of starting on stag, unless the agent is committed.
    """

    response: np.ndarray
    scale: np.ndarray
    beta: np.ndarray
    own_theta: np.ndarray
    clock_rate: np.ndarray
    always: np.ndarray
    start: np.ndarray
    tremble: np.ndarray | float = 0.0
    reply: str = "logit"

    def chance_of_playing(self, actions):
        """The reply rule: each agent's chance of choosing these `actions`, in each state."""
        payoff = self.states @ self.response.T - self.own_theta * self.response.sum(axis=1)
        payoff[np.abs(payoff) < 1e-11] = 0  # a tie, but for rounding
        replied = REPLIES[self.reply]((2 * actions - 1) * self.beta * payoff / self.scale)
        return self.tremble / 2 + (1 - self.tremble) * replied

    @cached_property
    def forgets_its_start(self):
        """Whether there is only one closed class of states, which best replies may not give."""
        if self.reply != "best":
            return True
        moves = self.generator > LEAST_RATE
        count, classes = connected_components(moves, connection="strong")
        left, entered = (classes[states] for states in np.nonzero(moves))
        return count - len(set(left[left != entered])) == 1

    @cached_property
    def free(self):
        """The agents who are not committed."""
        return np.flatnonzero(np.isnan(self.always))

    @cached_property
    def states(self):
        """A row of actions per state. Bit k of the row's number is the k-th free agent's action."""
        numbers = np.arange(2 ** len(self.free))
        states = np.tile(self.always, (len(numbers), 1))
        states[:, self.free] = (numbers[:, None] >> np.arange(len(self.free))) & 1
        return states

    @cached_property
    def generator(self):
        flip_rates = np.maximum(
            self.clock_rate * self.chance_of_playing(1 - self.states), LEAST_RATE
        )
        numbers = np.arange(len(self.states))
        rates = np.zeros((len(numbers), len(numbers)))
        for bit, agent in enumerate(self.free):
            rates[numbers, numbers ^ (1 << bit)] = flip_rates[:, agent]
        return rates - np.diag(rates.sum(axis=1))

    @cached_property
    def starting_law(self):
        chances = np.where(self.states == 1, self.start, 1 - self.start)
        return chances[:, self.free].prod(axis=1)

    @cached_property
    def long_run(self):
        """Each agent's stationary chance of stag.

        The elimination of Grassmann, Taksar and Heyman never subtracts, so it stays accurate where
        strong links make some rates tiny.
        """
        rates = self.generator.astype(np.longdouble)
        for last in range(len(rates) - 1, 0, -1):
            rates[:last, last] /= rates[last, :last].sum()
            rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
        law = np.ones(len(rates), np.longdouble)
        for state in range(1, len(rates)):
            law[state] = law[:state] @ rates[:state, state]
        return (law / law.sum()).astype(float) @ self.states

    def after(self, duration):
        """Return the transition matrix over this time, and each state's mean adoption meanwhile."""
        size = len(self.states)
        # With adoption as a further column, the exponential also holds its integral over time.
        extended = np.zeros((size + 1, size + 1))
        extended[:size, :size] = duration * self.generator
        extended[:size, size] = self.states.mean(axis=1)
        exponential = expm(extended)
        return exponential[:size, :size], exponential[:size, size]

    def run(self, burn_in, horizon):
        """Return a run's expected adoption: averaged over the horizon, and at its end."""
        law = self.starting_law @ self.after(burn_in)[0] if burn_in else self.starting_law
        transitions, averages = self.after(horizon)
        return np.array([law @ averages, law @ transitions @ self.states.mean(axis=1)])
