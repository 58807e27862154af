"""One run of the Mesa model, as `simulate` makes it."""

from itertools import chain
from typing import Any

import numpy as np

from abm.internal import Recording, Schedule, in_background, key_from
from abm.parameters.table import Parameters
from experiments.estimates import UNMEASURED
from experiments.runs.reporting import Reporter
from experiments.sources.factory import Sources
from experiments.sources.network_source import NetworkSource
from experiments.sources.source import Forecast, Source
from meanfield.internal import Floats

_MOST_TYPES_RECORDED = 8


class SingleRun:
    def __init__(
        self,
        parameters: Parameters,
        n: int,
        horizon: float,
        burn_in: float | None,
        interval: float | None,
        seed: int,
        reporter: Reporter,
    ) -> None:
        self.parameters, self.n, self.seed, self.reporter = parameters, n, seed, reporter
        Schedule.checked(n, burn_in or 0, horizon, interval)
        self.source = source = _source(parameters, n, seed, reporter)
        self.limit, self.burn_in = source.limit, source.burn_in(burn_in)
        self.schedule = Schedule.checked(
            source.networks.total_rate, self.burn_in.time, horizon, interval
        )
        # The command has already given a graphon's own notices.
        own = () if source.graphon else chain(*source.notices().values())
        for notice in filter(None, (*own, *self.limit.notices(), self.burn_in.warning)):
            reporter.notice(notice)
        self.model: Any = None
        self._playing: list[Floats] = []

    def run(self, engine: str, *, record: bool) -> float:
        """Returns the time average over the horizon. Recording does not change the run."""
        schedule, source, seed = self.schedule, self.source, self.seed
        if record and schedule.coarsened:
            self.reporter.notice(schedule.coarsened)

        def work() -> float:
            from abm import StagHuntModel

            self.model = model = StagHuntModel(**source.model_keywords(), engine=engine, rng=seed)
            model.advance(0)  # compiles, or makes the agents, outside the time reported
            model.seconds = 0.0
            if record:
                instants = np.random.default_rng([seed, 1])
                self._playing = Recording(schedule.times, instants=instants).attach(model).frames
            model.advance(schedule.burn_in)
            return float(model.advance(schedule.horizon))

        def tick() -> None:
            done = self.model.monitor.revisions if self.model else 0
            activity = "Simulating" if done else "Starting the engine"
            self.reporter.progress(activity, done, source.networks.total_rate * schedule.length)

        return in_background(work, tick)

    def trajectory(self) -> Any:
        """The run and the mean field over time: overall, and for each type if there are few."""
        import pandas as pd

        source, times, playing = self.source, self.schedule.times, np.array(self._playing)
        limit, *by_type = source.path(times).T
        table = {"time": times, "adoption": playing.sum(axis=1) / self.n, "mean_field": limit}
        for name, blocks, path in zip(source.types, source.members, by_type, strict=True):
            size = blocks @ self.model.network.block_sizes
            if size and 1 < len(source.types) <= _MOST_TYPES_RECORDED:
                table[f"adoption_{name}"], table[f"mean_field_{name}"] = (
                    playing @ blocks / size,
                    path,
                )
        return pd.DataFrame(table)

    def forecast(self) -> Forecast:
        return self.source.forecast(UNMEASURED, self.burn_in, np.zeros(0))


def _source(parameters: Parameters, n: int, seed: int, reporter: Reporter) -> Source:
    """A family gives one graph, the one that `sample` writes."""
    key = key_from(np.random.default_rng(seed))
    if parameters.family:
        from experiments.sources.family_source import analysis_of, draw_graph

        return NetworkSource(
            analysis_of(draw_graph(parameters, n, key, reporter.notice), parameters, key), key
        )
    source = Sources(seed, {})(parameters, n, key, {})
    source.require_usable({}, local=True)
    return source
