"""Looking for a slow part of the network that splitting would not see (docs/tipping.md).

Splitting follows the runs whose overall adoption rises first. A small, sharp clique hardly moves
before it tips, so those runs miss its tipping, though that may be the quickest way to the goal.
Such a part has a memory: push it over in one of two runs that share their random numbers, and the
two do not merge. Agents with slow clocks hardly move during a climb either, so splitting must find
them at home already playing as the climb needs them to.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from abm.kernels import layout
from abm.kernels.layout import Array
from abm.passages.splitting import PassageSampler, Route, SplittingUnfit
from meanfield.checks import Floats, Ints

_TIPS_ALONE = "a part of the network can tip by itself, which overall adoption does not show"
_SLOW_CLOCKS = "the passage waits for agents with slow clocks, which overall adoption does not show"
_SETTLINGS_TO_MERGE = 5
_HOLDS_A_SETTLING = 60
_LAGGING = 0.5  # of the progress that all agents together have made
_SMALL_PUSH = 0.75  # of the way from home to the brink
# A tipped group is a small part, or any part at all, below these shares of those who could tip.
_SMALL_PART, _ANY_PART = 0.5, 0.75
_SLOW = 1 / 15  # of the usual clock rate, which is the upper quartile of the agents'
_MOST_STATES_NEEDED = 150  # at home; a figure rests on about 2,000


def rule_out_hidden_parts(climb: PassageSampler, count: int) -> None:
    """Raises Unfit if there is one. Makes `count` pushes of each of three kinds."""
    network = climb.engine.network
    clocks = network.behaviour.active_rate[network.blocks]
    usual = float(np.quantile(clocks[clocks > 0], 0.75))
    slow = (clocks > 0) & (clocks < _SLOW * usual)
    # Clocks move no steady state, so the search need not wait for the slow ones.
    search = _Search(_hastened(climb, usual) if slow.any() else climb, count)
    if not search.home.share:
        return
    if (
        search.stays_tipped(search.scattered(), hold=False)
        or search.stays_tipped(search.close_knit(), hold=False)
        # A part that takes all others with it can be told from them only if they are held back.
        or search.stays_tipped(search.close_knit(), hold=True)
    ):
        raise SplittingUnfit(_TIPS_ALONE)
    if slow.any() and search.log_states_needed(slow) > math.log(_MOST_STATES_NEEDED):
        raise SplittingUnfit(_SLOW_CLOCKS)


def _hastened(climb: PassageSampler, clock: float) -> PassageSampler:
    """The same climb, with no clock slower than this."""
    network = climb.engine.network
    before = network.behaviour
    after = replace(before, clock_rate=np.maximum(before.clock_rate, clock))
    return PassageSampler(
        replace(network, behaviour=after),
        climb.engine.theta,
        climb.start,
        climb.passage,
        climb.settling * before.slowest_clock / after.slowest_clock,
        climb.rng,
        climb.monitor,
    )


class _Search:
    def __init__(self, climb: PassageSampler, count: int) -> None:
        self.climb, self.network, self.rng = climb, climb.engine.network, climb.rng
        self.home = climb.home(count, climb.farthest)
        self.movable = ~self.network.behaviour.committed[self.network.blocks]

    def scattered(self) -> Array:
        """For each run at home, a random set of agents, as bits."""
        n = self.network.n
        orders = (self.rng.permutation(n) for _ in self.home.states)
        return np.array(list(map(self._first_few, self.home.states, orders)))

    def close_knit(self) -> Array:
        """For each, agents of one block of a graphon, or those nearest to one node of a graph."""
        network, count = self.network, len(self.home.states)
        if network.graphon is None:
            links, centres = network.adjacency(), self.rng.integers(network.n, size=count)
            orders = (breadth_first_order(links, k, return_predecessors=False) for k in centres)
        else:
            blocks = self.rng.choice(np.flatnonzero(network.block_sizes), count)
            orders = (self.rng.permutation(np.flatnonzero(network.blocks == k)) for k in blocks)
        return np.array(list(map(self._first_few, self.home.states, orders)))

    def stays_tipped(self, groups: Array, *, hold: bool) -> bool:
        """Whether a push of one of these groups leaves a part tipped that splitting would miss.

        With `hold`, agents outside the group are kept to what they play in the run at home.
        """
        climb, home = self.climb, self.home.states
        pushed = home & ~groups if climb.falling else home | groups
        push_heights, largest = self._arrived(pushed).sum(axis=1), np.zeros(len(home))
        steps = _HOLDS_A_SETTLING if hold else 1
        for _ in range(_SETTLINGS_TO_MERGE):
            for _ in range(steps):
                home, pushed = climb.side_by_side(home, pushed, climb.settling / steps)
                if hold:
                    pushed = (pushed & groups) | (home & ~groups)
            largest = np.maximum(largest, self._tipped_shares(home, pushed))
            open_ = np.array(list(map(self._apart, home, pushed))) & (largest < _ANY_PART)
            if not open_.any():
                return False
            home, pushed, groups, push_heights, largest = (
                values[open_] for values in (home, pushed, groups, push_heights, largest)
            )
        after, floor, brink = self._arrived(pushed), self.home.floor, self._route.brink
        if not hold and ((largest < _SMALL_PART) & (after.sum(axis=1) < brink)).any():
            return True
        # A part that tips well before the brink offers a shorter way, unless splitting takes it.
        early = push_heights < floor + _SMALL_PUSH * (brink - floor)
        return any(map(self._lags, (after & ~self._arrived(home))[early]))

    def log_states_needed(self, group: Array) -> float:
        """Roughly how many states at home are worth one in which the group plays as at the brink.

        This is the second moment of the importance weights, if its agents are independent.
        """
        at_home, size = self._arrived(self.home.states)[:, group], int(group.sum())
        p = (at_home.sum() + 0.5) / (at_home.size + 1)
        q = self._arrived(self._route.at_brink)[:, group].mean()
        return size * math.log(q**2 / p + (1 - q) ** 2 / (1 - p))

    @cached_property
    def _route(self) -> Route:
        return self.climb.route(self.home)

    def _arrived(self, states: Array) -> Array:
        """Whether each agent plays the action that is to be reached."""
        return np.asarray(layout.unpack(states, self.network.n) != self.climb.falling)

    def _first_few(self, state: Array, order: Ints) -> Array:
        """A random number of the first agents in `order`, too few to take `state` to the goal."""
        arrived, order = self._arrived(state), order[self.movable[order]]
        most = np.count_nonzero(arrived.sum() + np.cumsum(~arrived[order]) < self.climb.goal)
        # Half of the sizes are even on a logarithmic scale, since a part may be of any size.
        share = self.rng.random()
        size = math.ceil(most * share if self.rng.random() < 0.5 else most**share)
        members = np.zeros(self.network.n, np.uint8)
        members[order[:size]] = 1
        return layout.pack(members)

    def _apart(self, home: Array, pushed: Array) -> bool:
        if self.climb.engine.kernel.method != layout.PROBE:
            return bool((home != pushed).any())
        # Probing is monotone only on average, so its runs merge only to within their noise.
        counts = [
            self.network.playing_by_block(layout.unpack(state, self.network.n))
            for state in (home, pushed)
        ]
        return bool((np.abs(counts[1] - counts[0]) > 2 * np.sqrt(self.network.block_sizes)).any())

    def _tipped_shares(self, home: Array, pushed: Array) -> Floats:
        """Each pushed run's lead, as a share of the agents who could follow it."""
        before, after = self._arrived(home), self._arrived(pushed)
        lead = after.sum(axis=1) - before.sum(axis=1)
        return np.asarray(lead / np.maximum((self.movable & ~before).sum(axis=1), 1))

    def _lags(self, part: Array) -> bool:
        """Whether splitting comes to the brink with these agents left behind."""
        at_home = self._arrived(self.home.states).mean(axis=0)
        gained, room = self._arrived(self._route.at_brink).mean(axis=0) - at_home, 1 - at_home
        overall = gained.sum() / room[self.movable].sum()
        return bool(gained[part].sum() < _LAGGING * overall * room[part].sum())
