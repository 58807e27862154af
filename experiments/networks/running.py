"""Measuring adoption on one given network: how long, how often, and with which estimator."""

import math
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abm import Network, exact_law
from abm.internal import (
    MAX_EXACT,
    ExactLaw,
    Monitor,
    Runs,
    Schedule,
    Watch,
    coins,
    given_cost,
    key_from,
)
from experiments.common.burn_in import BurnIn, burn_in_for_network
from experiments.common.reporting import Reporter
from experiments.common.statistics import CONTROLLED, PLAIN, Estimate, estimate_share
from experiments.networks.analysis import Analysis
from meanfield import InputError
from meanfield.internal import MAX_RUNS, Floats, Ints, checks, graph_skewness, unseen_effect

_SHORTEST_HORIZON, _LONGEST_HORIZON = 10, 100
_FEWEST_REPLICATES, _MOST_REPLICATES = 4, 1000


@dataclass(frozen=True)
class Settings:
    theta: float
    initial: float
    replicates: int | None
    horizon: float | None
    burn_in: float | None
    seed: int
    workers: int
    seconds: float = 6.0  # roughly what the runs may take, unless their number is given

    def __post_init__(self) -> None:
        checks.share("theta", self.theta)
        checks.share("initial", self.initial)
        Schedule.checked(2, self.burn_in or 0, 1 if self.horizon is None else self.horizon)
        if self.replicates is not None:
            checks.whole("replicates", self.replicates, 1, MAX_RUNS)


class Measurement(NamedTuple):
    best: Estimate
    plain: Estimate
    estimator: str
    by_agent: Floats
    replicates: int
    horizon: float
    burn_in: BurnIn


def measure(analysis: Analysis, settings: Settings, reporter: Reporter) -> Measurement:
    network, state = analysis.network, analysis.mean_field
    reporter.progress("Choosing the burn-in", 0, 1)
    start = (settings.theta, settings.initial, state.rate, settings.burn_in)
    burn_in = burn_in_for_network(network, *start, several=analysis.extremes is not None)
    schedule, count = _effort(network, burn_in.time, settings)
    # Where runs linger, an interval of the control variate would rest on rare excursions.
    weights = analysis.control_weights() if burn_in.suffices and not burn_in.extended else None
    plain, controlled, by_agent = _simulate(network, schedule, count, weights, settings, reporter)
    best = estimate_share(plain)
    if weights is not None:
        shape = (analysis.adjacency, analysis.slope, state, weights, schedule.horizon)
        unseen = unseen_effect(analysis.best_guess, weights, count * schedule.records)
        best = estimate_share(controlled, graph_skewness(*shape), unseen)
    estimator = PLAIN if weights is None else CONTROLLED
    return Measurement(
        best, estimate_share(plain), estimator, by_agent, count, schedule.horizon, burn_in
    )


def _effort(network: Network, burn_in: float, settings: Settings) -> tuple[Schedule, int]:
    """The schedule and the number of replicates; a few seconds' worth, unless they are given."""
    time_units = settings.seconds / (
        1e-9 * network.n * given_cost(network.n, network.expected_edges())
    )
    affordable = round(time_units / _FEWEST_REPLICATES - burn_in)
    horizon = settings.horizon or min(max(affordable, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    schedule = Schedule.checked(network.n, burn_in, horizon)
    count = int(np.clip(time_units / schedule.length, _FEWEST_REPLICATES, _MOST_REPLICATES))
    return schedule, int(settings.replicates or count)


def _simulate(
    network: Network,
    schedule: Schedule,
    count: int,
    weights: Floats | None,
    settings: Settings,
    reporter: Reporter,
) -> tuple[Floats, Floats, Floats]:
    """Each replicate's time average and control-variate estimate, and each agent's adoption."""
    start = coins(np.full(len(network.block_beta), settings.initial))
    runs = Runs(network, settings.theta, start, key_from(np.random.default_rng(settings.seed)))
    revisions = network.n * schedule.length
    share = math.ceil(count / settings.workers)
    stride = max(250_000 // len(schedule.times) // math.ceil(network.n / 1000), 1)

    def work(indices: range, monitor: Monitor) -> tuple[Floats, Ints]:
        tallies = np.zeros(network.n, np.int64)
        watch = Watch(weights, control_by_agent=True, tallies=tallies)
        batches = (
            runs.run(indices[k : k + stride], schedule, monitor, watch)
            for k in range(0, len(indices), stride)
        )
        return np.hstack([(batch.adoption, batch.controlled) for batch in batches]), tallies

    jobs = {range(count)[first : first + share]: Monitor() for first in range(0, count, share)}
    threads = ThreadPoolExecutor(len(jobs))
    try:
        futures = [threads.submit(work, *job) for job in jobs.items()]
        while wait(futures, timeout=0.1).not_done:
            done = sum(monitor.revisions for monitor in jobs.values())
            reporter.progress(
                "Simulating" if done else "Starting the engine", done, count * revisions
            )
    finally:
        for monitor in jobs.values():
            monitor.stop()
        threads.shutdown(wait=False)
    estimates, tallies = zip(*(future.result() for future in futures), strict=True)
    plain, controlled = np.hstack(estimates)
    return plain, controlled, np.sum(tallies, axis=0) / (count * schedule.records)


def exact_or_none(network: Network, theta: float, reporter: Reporter) -> ExactLaw | None:
    if network.n > MAX_EXACT:
        return None
    reporter.progress("Solving the exact chain", 0, 1)
    try:
        return exact_law(network, theta)
    except InputError as error:
        reporter.notice(str(error))
        return None
