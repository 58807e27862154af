"""Time: the agents' own Poisson clocks, and the recording schedule of a compiled replicate."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from abm.compiled import stream
from abm.kernels.layout import DONE, Array
from abm.kernels.streams import CLOCK
from abm.monitor import Monitor
from meanfield import checks
from meanfield.checks import MAX_TIME, Floats, InputError, Ints

MAX_REVISIONS = 1e13
MAX_RECORDS = 10_000


class AgentClocks:
    """A rate-1 clock for each agent, rung in order from a heap."""

    def __init__(self, n: int, now: float, rng: np.random.Generator) -> None:
        self.rng = rng
        self.rings = sorted(zip((now + rng.exponential(size=n)).tolist(), range(n), strict=True))

    def advance(
        self,
        actions: Array,
        now: float,
        end: float,
        revise: Callable[[int], None],
        monitor: Monitor,
    ) -> tuple[float, int]:
        """Returns the time average of adoption and the number of revisions."""
        begin, area, revisions = now, 0.0, 0
        while self.rings[0][0] <= end:
            time, i = self.rings[0]
            # Counted afresh, since a custom rule may change any agent's action.
            area += np.count_nonzero(actions) * (time - now)
            revise(i)
            heapq.heapreplace(self.rings, (time + self.rng.exponential(), i))
            now, revisions = time, revisions + 1
            monitor.signal[DONE] += 1
            monitor.check()
        ones = int(np.count_nonzero(actions))
        mean = (area + ones * (end - now)) / (end - begin) if end > begin else ones
        return float(mean / len(actions)), revisions


@dataclass(frozen=True)
class Schedule:
    """Recording times: 0, then about one a time unit through the burn-in and the horizon."""

    burn_in: float
    horizon: float

    @staticmethod
    def checked(n: int, burn_in: float, horizon: float) -> "Schedule":
        burn_in = checks.number("burn_in", burn_in, 0, MAX_TIME)
        schedule = Schedule(burn_in, checks.number("horizon", horizon, 0, MAX_TIME, above=True))
        check_revisions(n, schedule.length)
        return schedule

    @property
    def length(self) -> float:
        return self.burn_in + self.horizon

    @property
    def parts(self) -> list[tuple[int, float]]:
        """How many intervals of what length; the first, of no length, records the start."""
        parts = [(1, 0.0)]
        for span in (self.burn_in, self.horizon):
            count = min(math.ceil(span), MAX_RECORDS)
            parts.append((count, span / max(count, 1)))
        return parts

    @property
    def watch_from(self) -> int:
        """The first interval of the horizon."""
        return 1 + self.parts[1][0]

    @property
    def records(self) -> int:
        """How many recording times the horizon has."""
        return self.parts[2][0]

    @cached_property
    def times(self) -> Floats:
        return np.cumsum(np.concatenate([np.full(count, gap) for count, gap in self.parts]))

    def revision_counts(self, n: int, keys: Array) -> Ints:
        """A Poisson(n × length) count for each replicate and interval, (R, T)."""
        words = stream(stream(keys, CLOCK, 1)[:, 0], 0, len(self.times))
        chances = (words >> np.uint64(11)).astype(np.int64) * 2.0**-53
        counts, done = np.empty(words.shape, np.int64), 0
        for count, gap in self.parts:
            least, cumulative = _poisson_table(n * gap)
            columns = slice(done, done + count)
            counts[:, columns] = least + np.searchsorted(cumulative, chances[:, columns], "right")
            done += count
        return counts


def check_revisions(n: int, duration: float) -> None:
    if n * duration > MAX_REVISIONS:
        raise InputError(
            f"{n:,} agents for {duration:g} time units make {n * duration:.2g} revisions; "
            f"the limit for one run is {MAX_REVISIONS:.0e}"
        )


@lru_cache(maxsize=16)
def _poisson_table(mean: float) -> tuple[int, Floats]:
    """The least count tabulated and the distribution function from there, to double precision."""
    if mean == 0:
        return 0, np.ones(1)
    reach = 9 * math.sqrt(mean) + 25
    least = max(int(mean - reach), 0)
    # Ratios of neighbouring terms stay accurate where log-factorials would cancel.
    ratios = np.log(mean) - np.log(np.arange(least + 1, mean + reach))
    logs = np.concatenate([[0], np.cumsum(ratios)])
    cumulative = np.cumsum(np.exp(logs - logs.max()))
    return least, cumulative / cumulative[-1]
