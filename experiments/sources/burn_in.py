"""The burn-in of every command: the mean field proposes one, and finite runs test it."""

import math
from collections.abc import Callable
from typing import NamedTuple

from abm.internal import CoupledRuns
from meanfield.internal import (
    LEFTOVER,
    Guarantee,
    decay_time,
)

LONGEST_EXTENSION = 10_000.0
# A burn-in that leaves more than this in the mean field, in units of 1/n, is too short.
TOLERATED_LEFTOVER = 1e-2
NO_BURN_IN = "there is no burn-in, so the mean includes the transient"
NOT_STATIONARY = "the prediction is for the long run, and this mean includes the way there"
NOT_PROVEN_IN_TRANSIENT = Guarantee(
    None, None, "the proof is for the long run, and this mean includes the way there"
)


class BurnIn(NamedTuple):
    """The time to discard, and a warning if the start may outlast it."""

    time: float
    warning: str = ""
    extended: bool = False  # beyond the mean field's proposal
    too_short: bool = False  # even for the mean field

    @property
    def suffices(self) -> bool:
        return self.time > 0 and not self.warning

    @property
    def keeps_transient(self) -> bool:
        return self.too_short or not self.time

    @property
    def note(self) -> str:
        return self.warning if self.time else NO_BURN_IN


def burn_in_on_graphs(
    pairs: CoupledRuns, rate: float, given: float | None, stored: float | None, *, several: bool
) -> BurnIn:
    """`rate` is that of the mean field on the graph, and `several` says if it has other states."""
    if given == 0:
        return BurnIn(0.0)
    n, clock = pairs.source.n, pairs.source.behaviour.slowest_clock
    # At an unstable state the rate is that of the escape, and a run must then settle elsewhere.
    proposed, least = (
        decay_time(abs(rate) * clock, n, n / left, clock) for left in (LEFTOVER, TOLERATED_LEFTOVER)
    )
    return settle(
        proposed,
        0.0 if given is None else least,
        stored if given is None else given,
        lambda time: pairs.forgets_within(min(time, LONGEST_EXTENSION)),
        lambda: pairs.meetings_of_extremes(proposed, LONGEST_EXTENSION).advice,
        several=several,
    )


def settle(
    proposed: float,
    least: float,
    fixed: float | None,
    forgets_within: Callable[[float], bool],
    advice: Callable[[], float],
    *,
    several: bool,
) -> BurnIn:
    """A `fixed` burn-in is only judged. Below `least`, even the mean field remembers."""
    time = proposed if fixed is None else fixed
    # What is forgotten by the proposed time stays forgotten, and that is cheaper to see.
    if time != proposed and forgets_within(proposed):
        advised = proposed
        if time > proposed or (time >= least and forgets_within(time)):
            return BurnIn(time)
    elif time >= least and forgets_within(time):
        return BurnIn(time, extended=time > proposed)
    else:
        advised = max(advice(), proposed)
    if (fixed is None and advised <= LONGEST_EXTENSION) or time >= advised:
        return BurnIn(max(advised, time), extended=True)
    cause = "with several steady states, " if several else ""
    verdict = "is" if time < least else "may be"
    remedy = f" ({advised:g} would do)" if advised < math.inf else ""
    return BurnIn(
        time,
        f"{cause}a burn-in of {time:g} {verdict} too short{remedy}, "
        "and the mean depends on the start",
        too_short=time < least,
    )
