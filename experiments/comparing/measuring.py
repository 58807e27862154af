"""Measuring adoption on one given network: how long, how often, and with which estimator."""

from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm import Network
from abm.internal import (
    Schedule,
    given_cost,
    key_from,
)
from abm.parameters.table import Parameters
from experiments.estimates import Estimate, estimate_share
from experiments.runs.cases import Case
from experiments.runs.pools import Pool
from experiments.runs.reporting import Reporter
from experiments.sources.burn_in import BurnIn
from experiments.sources.network_source import NetworkSource
from experiments.sources.network_theory import NetworkAnalysis
from meanfield.internal import MAX_RUNS, Floats, checks

_SHORTEST_HORIZON, _LONGEST_HORIZON = 10, 100
_FEWEST_REPLICATES, _MOST_REPLICATES = 4, 1000


@dataclass(frozen=True)
class Settings:
    """How to run one network. Whatever is None is chosen to suit the network."""

    parameters: Parameters
    seed: int
    workers: int
    replicates: int | None = None
    horizon: float | None = None
    burn_in: float | None = None
    seconds: float = 6.0  # roughly what the runs may take, unless their number is given

    def __post_init__(self) -> None:
        Schedule.checked(2, self.burn_in or 0, 1 if self.horizon is None else self.horizon)
        if self.replicates is not None:
            checks.whole("replicates", self.replicates, 1, MAX_RUNS)

    @property
    def theta(self) -> float:
        return self.parameters.theta

    @property
    def initial(self) -> float | tuple[float, ...]:
        return self.parameters.initial


class Measurement(NamedTuple):
    source: NetworkSource
    best: Estimate
    plain: Estimate
    estimator: str
    by_agent: Floats
    replicates: int
    horizon: float
    burn_in: BurnIn


def measure(analysis: NetworkAnalysis, settings: Settings, reporter: Reporter) -> Measurement:
    reporter.progress("Choosing the burn-in", 0, 1)
    source = NetworkSource(analysis, key_from(np.random.default_rng(settings.seed)))
    burn_in = source.burn_in(settings.burn_in)
    schedule, count = _effort(source.network, burn_in.time, settings)
    case = Case(source, schedule, burn_in, by_agent=True).with_estimator()
    parts, tallies = [], np.zeros(case.n)
    with closing(Pool(settings.workers)) as pool:
        for finished in pool.compute({case: np.arange(count)}, None, "Simulating", reporter):
            parts += [rows.drop_columns("tallies") for rows in finished]
            tallies += sum(rows["tallies"][0].values.to_numpy() for rows in finished)
    rows, by_agent = (
        pa.concat_tables(parts).sort_by("replicate"),
        tallies / (count * schedule.records),
    )
    plain = estimate_share(np.asarray(rows["adoption"]))
    return Measurement(
        source,
        case.estimate(rows),
        plain,
        case.estimator,
        by_agent,
        count,
        schedule.horizon,
        burn_in,
    )


def _effort(network: Network, burn_in: float, settings: Settings) -> tuple[Schedule, int]:
    """The schedule and the number of replicates; a few seconds' worth, unless they are given."""
    time_units = settings.seconds / (
        1e-9 * max(network.total_rate, network.n) * given_cost(network.n, network.expected_edges())
    )
    affordable = round(time_units / _FEWEST_REPLICATES - burn_in)
    horizon = settings.horizon or min(max(affordable, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    schedule = Schedule.checked(network.total_rate, burn_in, horizon)
    count = int(np.clip(time_units / schedule.length, _FEWEST_REPLICATES, _MOST_REPLICATES))
    return schedule, int(settings.replicates or count)
