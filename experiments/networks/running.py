"""Replicates on one given network, and how many to run."""

import math
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

import numpy as np

from abm import Network
from abm.internal import Monitor, Schedule, kernel_of, run_replicates
from experiments.common.reporting import Reporter
from meanfield.internal import DESIGNS, MAX_RUNS, Floats, Ints, checks

_SHORTEST_HORIZON, _LONGEST_HORIZON = 10, 100
_BUDGET_SECONDS, _FEWEST_REPLICATES, _MOST_REPLICATES = 6.0, 4, 1000


@dataclass(frozen=True)
class Settings:
    theta: float
    design: str
    initial: float
    replicates: int | None
    horizon: float | None
    burn_in: float | None
    seed: int
    workers: int

    def __post_init__(self) -> None:
        checks.share("theta", self.theta)
        checks.choice("design", self.design, DESIGNS)
        checks.share("initial", self.initial)
        Schedule.checked(2, self.burn_in or 0, 1 if self.horizon is None else self.horizon)
        if self.replicates is not None:
            checks.whole("replicates", self.replicates, 1, MAX_RUNS)


def effort(network: Network, burn_in: float, settings: Settings) -> tuple[Schedule, int]:
    """The schedule and the number of replicates; a few seconds' worth, unless they are given."""
    time_units = _BUDGET_SECONDS / (1e-9 * network.n * kernel_of(network, settings.theta).cost)
    affordable = round(time_units / _FEWEST_REPLICATES - burn_in)
    horizon = settings.horizon or min(max(affordable, _SHORTEST_HORIZON), _LONGEST_HORIZON)
    schedule = Schedule.checked(network.n, burn_in, horizon)
    count = int(np.clip(time_units / schedule.length, _FEWEST_REPLICATES, _MOST_REPLICATES))
    return schedule, int(settings.replicates or count)


def simulate(
    network: Network, schedule: Schedule, count: int, settings: Settings, reporter: Reporter
) -> tuple[Floats, Floats]:
    """Each replicate's adoption, and each agent's over all of them."""
    from abm import StagHuntModel

    model = StagHuntModel(
        network, theta=settings.theta, initial=settings.initial, rng=settings.seed
    )
    revisions = network.n * schedule.length
    share = math.ceil(count / settings.workers)
    stride = max(250_000 // len(schedule.times) // math.ceil(network.n / 1000), 1)

    def work(indices: range, monitor: Monitor) -> tuple[Floats, Ints]:
        tallies = np.zeros(network.n, np.int64)
        adoptions = [
            run_replicates(
                model, indices[k : k + stride], schedule, monitor, tallies=tallies
            ).adoption
            for k in range(0, len(indices), stride)
        ]
        return np.concatenate(adoptions), tallies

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
    adoptions, tallies = zip(*(future.result() for future in futures), strict=True)
    return np.concatenate(adoptions), np.sum(tallies, axis=0) / (count * schedule.records)
