"""Measuring how long finite runs remember their start (docs/finite-size.md).

The dynamics are monotone. Two runs that share their agents and thresholds therefore enclose every
run that starts between them, and once they meet, no such run depends on its start.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm.computer.monitor import Monitor
from abm.networks import tuning
from abm.networks.fixed_network import FixedNetwork
from abm.networks.sampling import GraphonSampler
from abm.runs.compiled import random_start
from abm.runs.replicates import Runs
from abm.runs.schedule import Schedule
from meanfield.checks import Floats

# One key for all seeds: the burn-in then follows from the parameters alone, and these runs share
# nothing with those that are averaged.
_KEY = 0x6275726E2D696E
_FIRST_PAIRS, _ALL_PAIRS, _MANY_PAIRS, _FEWEST_PAIRS = 16, 128, 512, 2
_SECONDS_A_ROUND = 5.0
_LEAST_SPREAD = 1.3  # of the time until the last of many clocks has rung
_AGENTS_APART = 0.03  # on average; the bias left is then far below 1/n


class Meetings(NamedTuple):
    """When each pair of enclosing runs met; infinite if it did not."""

    times: Floats
    extra_tails: float = 0.0
    slowest_clock: float = 1.0

    @property
    def complete(self) -> bool:
        return bool(np.isfinite(self.times).all())

    @property
    def spread(self) -> float:
        return max(float(self.times.std(ddof=1)), _LEAST_SPREAD / self.slowest_clock)

    def fades_within(self, burn_in: float, spreads: float = 5) -> bool:
        return self.complete and burn_in >= max(
            self.times.mean() + spreads * self.spread, 1.1 * self.times.max()
        )

    @property
    def advice(self) -> float:
        """A time by which fewer than about one run in 10,000 still lingers."""
        if not self.complete:
            return math.inf
        slowest = np.sort(self.times)[-5:]
        tail = max(self.spread, float(slowest[1:].mean() - slowest[0]))
        return float(math.ceil(slowest[-1] + (5 + self.extra_tails) * tail))


@dataclass(frozen=True, eq=False)
class CoupledRuns:
    """Pairs of runs on one network, or on fresh samples, that are used for nothing else."""

    source: FixedNetwork | GraphonSampler
    theta: float
    initial: Floats  # each block's chance of 1

    def forgets_within(self, burn_in: float) -> bool:
        """Whether this very start is forgotten by then.

        All hare may linger where these runs never go. So if it does not meet all stag at once,
        many pairs set out from the start itself, or from fair coins if those are nearer to hare.
        """
        extremes = self._meetings(self._extremes, _FIRST_PAIRS, burn_in)
        # If no more pairs can be afforded, these enclose all that a second round would run.
        last = self._affordable(burn_in) <= _FIRST_PAIRS and not self._probes
        if extremes.fades_within(burn_in, spreads=5 if last else 7):
            return True
        hare, stag = self._extremes
        # Runs can linger only on the side that θ does not favour, if it is the same for all.
        theta = 0.5 if self.source.behaviour.leans(self.theta) else self.theta
        low = np.minimum(self.initial, 0.5) if theta < 0.5 else hare
        high = np.maximum(self.initial, 0.5) if theta > 0.5 else stag
        if self._probes or self._affordable(burn_in) < _ALL_PAIRS:
            return self._meetings((low, high), _ALL_PAIRS, burn_in).fades_within(burn_in)
        # Too many agents apart among the first pairs settles it early.
        for pairs in (_FIRST_PAIRS, _MANY_PAIRS):
            apart = self.source.n * self._gaps((low, high), pairs, burn_in)[:, -1]
            if apart.sum() > _AGENTS_APART * min(_MANY_PAIRS, self._affordable(burn_in)):
                return False
        return True

    def meetings_of_extremes(self, expected: float, longest: float) -> Meetings:
        """Follow all hare and all stag until they meet, or for `longest`, or until too costly."""
        duration = min(expected, longest)
        for pairs in (_FIRST_PAIRS, _ALL_PAIRS):
            while not (meetings := self._meetings(self._extremes, pairs, duration)).complete:
                if duration >= longest or self._affordable(2 * duration) < 2 * _FEWEST_PAIRS:
                    return meetings
                duration = min(2 * duration, longest)
            if len(meetings.times) < pairs:
                break
        return meetings

    @property
    def _extremes(self) -> tuple[Floats, Floats]:
        return np.zeros_like(self.initial), np.ones_like(self.initial)

    @property
    def _probes(self) -> bool:
        return self.source.storage(self.theta) == tuning.HASHED

    def _affordable(self, duration: float) -> int:
        return int(_SECONDS_A_ROUND / (2 * self.source.seconds(self.theta, duration)))

    def _gaps(self, starts: tuple[Floats, Floats], pairs: int, duration: float) -> Floats:
        """The upper run's adoption less the lower's, about once a time unit."""
        indices = range(max(min(pairs, self._affordable(duration)), _FEWEST_PAIRS))
        schedule, monitor = Schedule(0, duration), Monitor()

        def paths(shares: Floats) -> Floats:
            return (
                Runs(self.source, self.theta, random_start(shares), _KEY)
                .run(indices, schedule, monitor)
                .paths
            )

        threads = ThreadPoolExecutor(2)
        try:
            lower, upper = threads.map(paths, starts)
        finally:
            monitor.stop()
            threads.shutdown(wait=False)
        return upper - lower

    def _meetings(self, starts: tuple[Floats, Floats], pairs: int, duration: float) -> Meetings:
        met = self._gaps(starts, pairs, duration) <= 0
        times = Schedule(0, duration).times[met.argmax(axis=1)]
        # Probing is monotone only on average. Its pairs cross at a distance of 1/√n, not 1/n.
        extra_tails = math.log(self.source.n) / 2 * self._probes
        return Meetings(
            np.where(met.any(axis=1), times, np.inf),
            extra_tails,
            self.source.behaviour.slowest_clock,
        )
