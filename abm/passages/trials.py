"""Short compiled runs on one network, from which passage times are estimated.

A state holds all actions, one bit per agent. Its height is the number of agents who play the action
that is to be reached. A fall in adoption is then a rise in height, and needs no separate code.
"""

import math
from typing import NamedTuple

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels import layout
from abm.kernels.layout import CARRY_ON, Array, Start
from abm.networks.network import Network
from abm.runs.compiled import CompiledEngine
from meanfield.checks import Floats, Ints


class TrialEnds(NamedTuple):
    """Where and when each of some trials ended."""

    states: Array
    heights: Ints
    times: Floats  # the expected time, given the number of revisions


class TrialRunner:
    """Runs batches of trials on one network, each with a fresh key from `rng`."""

    def __init__(
        self,
        network: Network,
        theta: float,
        rng: np.random.Generator,
        monitor: Monitor,
        *,
        falling: bool,
    ) -> None:
        self.engine = CompiledEngine(network, theta)
        self.n = network.n
        self.rate = network.total_rate
        self.rng = rng
        self.monitor = monitor
        self.falling = falling

    def from_start(
        self, start: Start, count: int, floor: int, level: int, longest: float
    ) -> TrialEnds:
        """Run `count` trials from a random start, until the floor, the level or `longest`."""
        return self._run(self._empty_states(count), start, floor, level, longest)

    def from_states(self, states: Array, floor: int, level: int, longest: float) -> TrialEnds:
        """Run one trial from each state, until the floor, the level or `longest`."""
        copies = self._empty_states(len(states))
        copies[:] = states
        return self._run(copies, CARRY_ON, floor, level, longest)

    def side_by_side(self, first: Array, second: Array, duration: float) -> tuple[Array, Array]:
        """Return two sets of states after this duration, in which each pair shared its key."""
        pairs = len(first)
        keys = np.tile(self._fresh_keys(pairs), 2)
        states = self._empty_states(2 * pairs)
        states[:] = np.concatenate([first, second])
        counts = np.full((2 * pairs, 1), math.ceil(duration * self.rate))
        self.engine.run(keys, counts, CARRY_ON, self.monitor, state=states)
        return states[:pairs], states[pairs:]

    def heights(self, states: Array) -> Ints:
        """Return the height of each state."""
        return self._heights_of_counts(layout.unpack(states, self.n).sum(axis=1, dtype=np.int64))

    def _run(
        self, states: Array, start: Start, floor: int, level: int, longest: float
    ) -> TrialEnds:
        """Run one trial in each row of `states`, which is overwritten."""
        keys = self._fresh_keys(len(states))
        max_revisions = int(longest * self.rate)
        counts = np.full((len(states), 1), max_revisions)
        bounds = (self.n - level, self.n - floor) if self.falling else (floor, level)
        _, records = self.engine.run(
            keys, counts, start, self.monitor, state=states, halt_at=bounds
        )
        playing_stag = np.rint(records.traces[:, 0, layout.END] * self.n).astype(np.int64)
        revisions = np.where(records.passed == layout.NEVER, max_revisions, records.passed)
        # The rate is 0 if all agents are committed, and then there are no revisions either.
        times = revisions / (self.rate or 1)
        return TrialEnds(states, self._heights_of_counts(playing_stag), times)

    def _heights_of_counts(self, playing_stag: Ints) -> Ints:
        return self.n - playing_stag if self.falling else playing_stag

    def _fresh_keys(self, count: int) -> Array:
        return self.rng.integers(2**64, size=count, dtype=np.uint64)

    def _empty_states(self, count: int) -> Array:
        return layout.zeroed_words(count, layout.word_count(self.n))
