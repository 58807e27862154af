"""A case: one combination of a study, with everything that a worker needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

import meanfield
from abm.internal import Runs, Sampler, Schedule, coins, key_from
from experiments.common import theory
from experiments.common.burn_in import BurnIn
from experiments.common.parameters import Parameters, digest
from experiments.common.statistics import CONTROLLED, PLAIN
from experiments.studies import layout
from experiments.studies.spec import Study
from experiments.studies.user_model import UserModel
from meanfield.internal import ControlVariate, Floats, checks


@dataclass(frozen=True, eq=False)
class Subclass:
    """How a user's model is run in one case."""

    model: UserModel
    only_observes: bool
    reporters: tuple[str, ...]
    reports_on_agents: bool


@dataclass(frozen=True, eq=False)
class Case:
    """`id` digests all that shapes its rows; `stream`, all that shapes its random numbers."""

    id: str
    stream: str
    swept: dict[str, Any]
    parameters: Parameters
    sampler: Sampler
    schedule: Schedule
    limit: theory.Limit
    burn_in: BurnIn
    passage: float | None
    control: ControlVariate | None = None
    subclass: Subclass | None = None
    needs: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        return self.sampler.n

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
        return self.limit.reached.J1 if self.stock_rule else 0.5

    @property
    def may_find_states(self) -> bool:
        """Whether runs may end in a steady state that is not known beforehand."""
        return self.stock_rule and len(self.limit.states) > 1 and self.sampler.graphon.blocks > 2

    @property
    def needed_columns(self) -> list[str]:
        needed = [name for name in layout.ROWS.names if name not in layout.OPTIONAL]
        return [*needed, *self.needs, *(["final_by_block"] if self.may_find_states else [])]

    @property
    def runs(self) -> Runs:
        shares = checks.initial_shares(self.parameters.initial, self.sampler.graphon.blocks)
        key = key_from(np.random.default_rng(int(self.stream, 16)))
        return Runs(self.sampler, self.parameters.theta, coins(shares), key)

    @property
    def seconds(self) -> float:
        """A rough guess for one replicate."""
        records, length = self.schedule.records * (self.control is not None), self.schedule.length
        seconds = self.sampler.seconds(self.parameters.theta, length, records)
        if self.schedule.interval:
            seconds += 1e-4 + 2e-7 * len(self.schedule.times)
        if self.subclass:
            seconds += 1e-3 + length * (2e-4 + (0 if self.stock_rule else 1.5e-5 * self.n))
        return seconds

    @property
    def storage(self) -> str:
        return self.sampler.storage(self.parameters.theta, stored=self.control is not None)

    @property
    def bytes_needed(self) -> float:
        """For one worker. A user's model holds a graph of its own."""
        return self.sampler.bytes_needed(self.storage) * (2 if self.subclass else 1)

    def mean_field_path(self) -> Floats:
        """Overall adoption at the recording times."""
        graphon, times, parameters = self.sampler.graphon, self.schedule.times, self.parameters
        if not self.stock_rule:
            return np.full(len(times), np.nan)
        path = meanfield.trajectory(graphon, times, parameters.theta, parameters.initial)
        return path @ graphon.masses


def case_name(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def stream_id(study: Study, seed: int, n: int, parameters: Parameters) -> str:
    run = {"n": n, "horizon": study.horizon, "burn_in": study.burn_in, "seed": seed}
    return digest(parameters.identity() | run)


def case_id(study: Study, seed: int, n: int, parameters: Parameters) -> str:
    stream = stream_id(study, seed, n, parameters)
    recording = {key: value for key, value in study.recording().items() if value is not None}
    return digest(recording | {"stream": stream}) if recording else stream
