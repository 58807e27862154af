"""Passage times on one network: by plain runs, or by forward flux sampling (docs/tipping.md).

Heights count the agents on the action that is to be reached, so a fall is a rise too.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels import layout
from abm.kernels.layout import CARRY_ON, FAR, Array, Start
from abm.networks.network import Network
from abm.passages.rare_jumps import MOST_LINKS, Jumps, Step
from abm.runs.compiled import CompiledEngine, Passage, random_start
from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, InputError, Ints

LONGEST_TIME = 1e100
TOO_LONG = f"the mean passage time is past the limit of {LONGEST_TIME:.0e}"
RESTS = "runs rest on the way to the level, as when communities tip one by one"
_STEEP = "a single step toward the level is too rare to be seen"
_STEP_CHANCE, _PILOT_SUCCESSES, _MOST_TRIALS_A_SUCCESS = 0.25, 24, 5000
_PATIENCE = 40  # settling times, after which a run counts as resting
_FEWEST_WALKERS, _MOST_WALKERS, _MOST_CYCLES = 16, 64, 300
# A step is taken by exact rates if its chance is below this, or its wait above so many settlings.
_RARE_STEP, _LONG_WAIT = 1 / 2000, 8
_LEEWAY = 10  # times the usual limits, for steps that are only just short of that
_BRINK_CHANCE = 0.1


class SplittingUnfit(Exception):
    """The method's assumptions fail here. The message says how."""


class Ends(NamedTuple):
    states: Array
    heights: Ints
    times: Floats  # expected, given the number of revisions


class Home(NamedTuple):
    """Where runs settle: they are home at the `floor`, and set out at the `gate`."""

    states: Array
    floor: int
    gate: int
    share: float  # of the runs, which did not reach the goal at once


class Route(NamedTuple):
    """A pilot's way to the goal. From the `brink`, at least one trial in ten gets there."""

    levels: list[int]
    brink: int
    at_brink: Array  # the states in which trials reached it


def require_within_reach(passage: Passage, sizes: Ints, behaviour: Behaviour) -> None:
    """Refuse a level that committed agents put out of reach. `sizes` are those of the blocks."""
    n, away = int(sizes.sum()), sizes[behaviour.always == float(passage.falling)].sum()
    if _goal(passage, n) > n - away:
        raise InputError(
            f"the passage level {passage.share:g} can never be reached, as {away:,} of the "
            f"{n:,} agents are committed to the other action"
        )


def _a_few(states: Array) -> Array:
    """Enough to judge a stage by; unpacking thousands of large states would fill the memory."""
    return states[:: math.ceil(len(states) / _MOST_WALKERS)]


def _goal(passage: Passage, n: int) -> int:
    floor, level = passage.bounds(n)
    return n - floor if passage.falling else level


class PassageSampler:
    def __init__(
        self,
        network: Network,
        theta: float,
        start: Start,
        passage: Passage,
        settling: float,
        rng: np.random.Generator,
        monitor: Monitor,
    ) -> None:
        """`settling` is a time in which runs forget where within their state they began."""
        self.engine, self.n, self.rate = (
            CompiledEngine(network, theta),
            network.n,
            network.total_rate,
        )
        self.start, self.falling, self.settling = start, passage.falling, settling
        self.passage, self.rng, self.monitor = passage, rng, monitor
        self.covered = 0.0  # the share of the way to the goal that `route` has come
        self.goal = _goal(passage, self.n)
        self.farthest = random_start(np.full(len(network.behaviour), float(self.falling)))
        require_within_reach(passage, network.block_sizes, network.behaviour)

    def plain(self, count: int, longest: float, start: Start | None = None) -> Floats:
        """Each run's time to the goal; infinite beyond `longest`."""
        ends = self._run(count, -FAR, self.goal, longest, start or self.start)
        return np.where(ends.heights >= self.goal, ends.times, np.inf)

    def home(self, count: int, start: Start | None = None) -> Home:
        states, heights, _ = self._run(count, -FAR, self.goal, self.settling, start or self.start)
        if (stayed := heights < self.goal).sum() < 2:
            return Home(states[stayed], 0, 0, 0.0)
        # By quartiles, so that a run already on its way does not put the gate out of reach.
        low, middle, high = np.quantile(heights[stayed], [0.25, 0.5, 0.75]).tolist()
        floor = int(middle)
        gate = floor + max(round(high - low), 1)
        return Home(states[stayed], floor, min(gate, self.goal), float(stayed.mean()))

    def route(self, home: Home) -> Route:
        """Spaces the levels so that each is reached from the one before about one time in four."""
        states, time = self._departures(home)
        levels, stride = [home.gate], max((home.gate - home.floor) / 3, 1)
        ahead = [(time, home.gate, states)]  # the levels from which the goal may yet prove likely
        while time <= 100 * LONGEST_TIME:
            if levels[-1] >= self.goal:
                return Route(levels, *ahead[0][1:])
            levels.append(min(levels[-1] + round(stride), self.goal))
            exact = self._rare_step(states, home.floor, levels[-1], _PILOT_SUCCESSES)
            if exact:
                states, lost = exact.states, -math.log(exact.chance)
            else:
                states, trials, _ = self._stage(states, home.floor, levels[-1], _PILOT_SUCCESSES)
                lost = math.log(trials / _PILOT_SUCCESSES)
            stride = max(stride * min((-math.log(_STEP_CHANCE) / max(lost, 0.01)) ** 0.7, 2), 1)
            time *= math.exp(lost)
            ahead.append((time, levels[-1], states))
            ahead = [entry for entry in ahead if entry[0] >= _BRINK_CHANCE * time]
            self.covered = (levels[-1] - home.gate) / (self.goal - home.gate)
        raise InputError(TOO_LONG)

    def escape_rate(self, levels: list[int], successes: int) -> float:
        """One estimate of 1 over the mean time: a cycle's chance of the goal over its length."""
        if not (home := self.home(int(np.clip(successes, _FEWEST_WALKERS, _MOST_WALKERS)))).share:
            raise SplittingUnfit("some networks pass at once, and others hardly ever")
        (states, cycle), chance = self._departures(home), 1.0
        for level in (level for level in levels if level > home.gate):
            step = self._rare_step(states, home.floor, level, successes)
            if step is None:
                states, trials, time = self._stage(states, home.floor, level, successes)
                # This chance is unbiased when it is the successes that are counted out.
                step = Step(states, (successes - 1) / (trials - 1), time)
            states, cycle, chance = step.states, cycle + chance * step.time, chance * step.chance
        return chance / cycle / home.share

    def side_by_side(self, first: Array, second: Array, duration: float) -> tuple[Array, Array]:
        """Both sets of states after so long, where each pair shares its random numbers."""
        keys = np.tile(self.rng.integers(2**64, size=len(first), dtype=np.uint64), 2)
        words = layout.zeroed_words(len(keys), layout.word_count(self.n))
        words[:] = np.concatenate([first, second])
        counts = np.full((len(keys), 1), math.ceil(duration * self.rate))
        self.engine.run(keys, counts, CARRY_ON, self.monitor, state=words)
        return words[: len(first)], words[len(first) :]

    def _departures(self, home: Home) -> tuple[Array, float]:
        """States in which runs cross the gate, and the mean time from the floor to there."""
        states, seen, rises, elapsed = home.states, list[Array](), [], 0.0
        for cycle in range(_MOST_CYCLES):
            fallen = self._until(states, home.floor, self.goal)
            if not (back := fallen.heights <= home.floor).any():
                raise SplittingUnfit(RESTS)
            states, times = self._set_out(fallen.states[back], home.gate)
            if elapsed > self.settling or cycle >= _MOST_CYCLES // 2:
                seen.append(states)
                rises.append(times)
            elapsed += float(fallen.times.mean() + times.mean())
            if (seen and elapsed > 2 * self.settling) or home.gate == self.goal:
                break
        return np.concatenate(seen or [states]), float(np.concatenate(rises or [times]).mean())

    def _set_out(self, states: Array, gate: int) -> tuple[Array, Floats]:
        """The states in which runs at the floor next cross the gate, and how long each takes."""
        if jumps := self._jumps_if_one_short(states, gate):
            rising, falling = jumps.rates(states)
            if (rising + falling).max() * _LONG_WAIT * self.settling < 1:
                if not (step := jumps.step(states, -FAR, gate, math.inf, self.rng)):
                    raise SplittingUnfit(RESTS)
                return step.states, np.full(len(states), step.time)
        # Waiting at home is no rest on the way, so it may take longer.
        ends = self._until(states, -FAR, gate, _LEEWAY * _PATIENCE)
        return ends.states, ends.times

    def _rare_step(self, states: Array, floor: int, level: int, count: int) -> Step | None:
        """The stage by exact rates, if trials would hardly ever succeed.

        The choice is made before any trial, since one made from their outcome would be biased.
        """
        if not (jumps := self._jumps_if_one_short(states, level)):
            return None
        rising, falling = jumps.rates(_a_few(states))
        if np.mean(rising / (rising + falling)) >= _RARE_STEP:
            return None
        starts = states[self.rng.integers(len(states), size=count)]
        if not (step := jumps.step(starts, floor, level, _PATIENCE * self.settling, self.rng)):
            raise SplittingUnfit(RESTS)
        return step

    def _jumps_if_one_short(self, states: Array, level: int) -> Jumps | None:
        """The exact rates, if they are affordable and the states are one agent below the level."""
        ones = layout.unpack(_a_few(states), self.n).sum(axis=1, dtype=np.int64)
        heights = self.n - ones if self.falling else ones
        return self._jumps if (heights == level - 1).all() else None

    @cached_property
    def _jumps(self) -> Jumps | None:
        network = self.engine.network
        if network.n + network.expected_edges() > MOST_LINKS:
            return None
        return Jumps(network, self.engine.theta, falling=self.falling)

    def _stage(
        self, states: Array, floor: int, level: int, wanted: int
    ) -> tuple[Array, int, float]:
        """Trials until so many reach the level: their states, all trials' number and mean time."""
        found, trials, time, count = [], 0, 0.0, 0
        most_trials = _MOST_TRIALS_A_SUCCESS
        if self._jumps_if_one_short(states, level):
            most_trials *= _LEEWAY
        while count < wanted:
            if trials > most_trials * (count + 1):
                raise SplittingUnfit(_STEEP)
            size = min(math.ceil((wanted - count) * (trials + 1) / (count + 1)), 2048)
            ends = self._until(states[self.rng.integers(len(states), size=size)], floor, level)
            successes = np.flatnonzero(ends.heights >= level)[: wanted - count]
            count += len(successes)
            used = int(successes[-1]) + 1 if count == wanted else size
            found.append(ends.states[successes])
            trials, time = trials + used, time + float(ends.times[:used].sum())
        return np.concatenate(found), trials, time / trials

    def _until(self, states: Array, floor: int, level: int, patience: int = _PATIENCE) -> Ends:
        ends = self._run(len(states), floor, level, patience * self.settling, CARRY_ON, states)
        if ((floor < ends.heights) & (ends.heights < level)).any():
            raise SplittingUnfit(RESTS)
        return ends

    def _run(
        self,
        count: int,
        floor: int,
        level: int,
        longest: float,
        start: Start,
        states: Array | None = None,
    ) -> Ends:
        keys, most = self.rng.integers(2**64, size=count, dtype=np.uint64), int(longest * self.rate)
        words = layout.zeroed_words(count, layout.word_count(self.n))
        words[:] = 0 if states is None else states
        bounds = (self.n - level, self.n - floor) if self.falling else (floor, level)
        counts = np.full((count, 1), most)
        records = self.engine.run(keys, counts, start, self.monitor, state=words, halt_at=bounds)[1]
        ones = np.rint(records.traces[:, 0, layout.END] * self.n).astype(np.int64)
        revisions = np.where(records.passed == layout.NEVER, most, records.passed)
        return Ends(words, self.n - ones if self.falling else ones, revisions / (self.rate or 1))
