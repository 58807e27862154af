"""Measuring adoption on one given network: how long, how often, and with which estimator."""

from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm import Network
from abm.internal import Schedule, key_from, revision_cost
from abm.parameters.table import Parameters
from experiments.estimates import Estimate, estimate_share
from experiments.runs.cases import Case
from experiments.runs.pools import Pool
from experiments.runs.reporting import Reporter
from experiments.sources.burn_in import BurnIn
from experiments.sources.network_source import NetworkSource
from experiments.sources.network_theory import NetworkAnalysis
from meanfield.internal import MAX_RUNS, Floats, checks

# The horizon and the number of replicates stay within these bounds, unless the user gives them.
_SHORTEST_HORIZON = 10
_LONGEST_HORIZON = 100
_FEWEST_REPLICATES = 4
_MOST_REPLICATES = 1000
_SECONDS_PER_NANOSECOND = 1e-9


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
        # Bad times are refused before the network is read, by trying them on two agents.
        horizon = 1 if self.horizon is None else self.horizon
        Schedule.checked(2, self.burn_in or 0, horizon)
        if self.replicates is not None:
            checks.whole("replicates", self.replicates, 1, MAX_RUNS)

    @property
    def theta(self) -> float:
        return self.parameters.theta

    @property
    def initial(self) -> float | tuple[float, ...]:
        return self.parameters.initial


class Measurement(NamedTuple):
    """What the runs on one network gave.

    Attributes:
        source: the network, with its theory.
        best: the mean adoption and its 95% interval, by the chosen `estimator`.
        plain: the same by the plain time average.
        estimator: the name of the estimator behind `best`.
        by_agent: the share of the records at which each agent played stag.
        replicates: the number of runs.
        horizon: the time that each run was averaged over.
        burn_in: the time that was discarded before that, with the verdict on it.
    """

    source: NetworkSource
    best: Estimate
    plain: Estimate
    estimator: str
    by_agent: Floats
    replicates: int
    horizon: float
    burn_in: BurnIn


def measure(analysis: NetworkAnalysis, settings: Settings, reporter: Reporter) -> Measurement:
    """Simulate the network, and return its adoption overall and by agent."""
    reporter.progress("Choosing the burn-in", 0, 1)
    source = NetworkSource(analysis, key_from(np.random.default_rng(settings.seed)))
    burn_in = source.burn_in(settings.burn_in)
    schedule, replicates = _plan_runs(source.network, burn_in.time, settings)
    case = Case(source, schedule, burn_in, by_agent=True).with_estimator()
    rows, stag_counts = _simulate(case, replicates, settings.workers, reporter)
    return Measurement(
        source=source,
        best=case.estimate(rows),
        plain=estimate_share(np.asarray(rows["adoption"])),
        estimator=case.estimator,
        by_agent=stag_counts / (replicates * schedule.records),
        replicates=replicates,
        horizon=schedule.horizon,
        burn_in=burn_in,
    )


def _simulate(
    case: Case, replicates: int, workers: int, reporter: Reporter
) -> tuple[pa.Table, Floats]:
    """Return a row per replicate, and the number of records at which each agent played stag."""
    tables = []
    stag_counts = np.zeros(case.n)
    with closing(Pool(workers)) as pool:
        for finished in pool.compute({case: np.arange(replicates)}, None, "Simulating", reporter):
            for rows in finished:
                # A task's first row holds the counts of all its replicates.
                stag_counts += rows["tallies"][0].values.to_numpy()
                tables.append(rows.drop_columns("tallies"))
    return pa.concat_tables(tables).sort_by("replicate"), stag_counts


def _plan_runs(network: Network, burn_in: float, settings: Settings) -> tuple[Schedule, int]:
    """Return the schedule and the number of replicates, which by default take a few seconds."""
    revisions_per_time_unit = max(network.total_rate, network.n)
    nanoseconds_per_revision = revision_cost(network)
    affordable_time = settings.seconds / (
        _SECONDS_PER_NANOSECOND * revisions_per_time_unit * nanoseconds_per_revision
    )
    affordable_horizon = round(affordable_time / _FEWEST_REPLICATES - burn_in)
    horizon = settings.horizon or min(max(affordable_horizon, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    schedule = Schedule.checked(network.total_rate, burn_in, horizon)
    affordable_replicates = affordable_time / schedule.length
    replicates = int(np.clip(affordable_replicates, _FEWEST_REPLICATES, _MOST_REPLICATES))
    return schedule, int(settings.replicates or replicates)
