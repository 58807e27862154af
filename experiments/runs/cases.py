"""A case: a source of networks, a rule and a schedule. It holds all that a worker needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from abm.internal import Passage, Schedule
from experiments.estimates import CONTROLLED, PLAIN, Estimate
from experiments.runs.passage_timing import Timing
from experiments.sources.burn_in import BurnIn
from experiments.sources.source import Source
from experiments.user_code.handling import UserCode
from meanfield.internal import ControlVariate, Floats

PASSAGE_ID_SEPARATOR = ": "  # in an id, between a case's own and its twin's method


@dataclass(frozen=True, eq=False)
class Subclass:
    """How a user's model is run in one case."""

    model: UserCode
    only_observes: bool
    reporters: tuple[str, ...]
    reports_on_agents: bool


@dataclass(frozen=True, eq=False)
class Case:
    """In a study, `id` digests all that shapes its rows."""

    source: Source
    schedule: Schedule
    burn_in: BurnIn
    id: str = ""
    swept: dict[str, Any] = field(default_factory=dict)
    passage: Passage | None = None
    control: ControlVariate | None = None
    subclass: Subclass | None = None
    by_agent: bool = False  # each agent's adoption is wanted, in place of paths and types
    timing: Timing | None = None  # of the mean passage time
    timed: bool = False  # its replicates are those of the `timing`, not of the schedule

    @property
    def n(self) -> int:
        return self.source.n

    @property
    def name(self) -> str:
        return case_name(self.swept or {"n": self.n})

    @property
    def estimator(self) -> str:
        return PLAIN if self.control is None else CONTROLLED

    @property
    def stock_rule(self) -> bool:
        """Whether the theory describes these runs."""
        return self.subclass is None or self.subclass.only_observes

    @property
    def centre(self) -> float:
        """What `mean_square_gap` is measured from."""
        return self.source.centre if self.stock_rule else 0.5

    @property
    def may_find_states(self) -> bool:
        """Whether runs may end in a steady state that is not known beforehand."""
        return self.stock_rule and self.source.may_find_states

    @cached_property
    def passage_case(self) -> "Case | None":
        """The case whose replicates measure this one's mean passage time."""
        if not (self.timing and self.timing.method):
            return None
        return replace(self, id=f"{self.id}{PASSAGE_ID_SEPARATOR}{self.timing.method}", timed=True)

    @property
    def revisions(self) -> float:
        """Of one replicate."""
        if self.timing and self.timed:
            return self.timing.revisions
        return self.source.networks.total_rate * self.schedule.length

    @property
    def seconds(self) -> float:
        """A rough guess for one replicate."""
        if self.timed:
            return 2 * self.source.seconds(
                self.revisions / max(self.source.networks.total_rate, 1), 0
            )
        records, length = self.schedule.records * (self.control is not None), self.schedule.length
        seconds = self.source.seconds(length, records)
        if self.schedule.interval:
            seconds += 1e-4 + 2e-7 * len(self.schedule.times)
        if self.subclass:
            seconds += 1e-3 + length * (2e-4 + (0 if self.stock_rule else 1.5e-5 * self.n))
        return seconds

    @property
    def storage(self) -> str:
        return self.source.networks.storage(self.source.theta, stored=self.control is not None)

    @property
    def bytes_needed(self) -> float:
        """For one worker. A user's model holds a graph of its own."""
        return self.source.bytes_needed(self.storage) * (2 if self.subclass else 1)

    def with_estimator(self, stored: str | None = None) -> "Case":
        """That of `stored` replicates, or else the best."""
        # The control variate would hide a transient that the time average is meant to include.
        if stored == PLAIN or not (stored or (self.burn_in.suffices and self.stock_rule)):
            return self
        return replace(
            self, control=self.source.control(self.schedule, self.burn_in, forced=bool(stored))
        )

    def values(self, rows: Any) -> Floats:
        """Each replicate's contribution to the estimate."""
        if self.control is None:
            return np.asarray(rows["adoption"])
        return np.asarray(np.asarray(rows["controlled"]) - self.block_size_effect(rows)[0])

    def block_size_effect(self, rows: Any) -> Floats:
        return self.source.block_size_effect(np.asarray(rows["replicate"]))

    def estimate(self, rows: Any) -> Estimate:
        return self.source.estimate(self.values(rows), self.control, self.schedule)

    def mean_field_path(self) -> Floats:
        """Overall adoption at the recording times."""
        times = self.schedule.times
        known = self.stock_rule and not self.by_agent
        return self.source.path(times)[:, 0] if known else np.full(len(times), np.nan)


def case_name(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())
