"""Replicates of a user's subclass of the model, on the networks that the stock runs would have."""

import math
from dataclasses import fields, replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels import layout
from abm.model.collecting import STOCK_REPORTERS, collect
from abm.model.recording import Recording
from abm.runs.compiled import Observables
from abm.runs.replicates import Batch, Runs
from meanfield.behaviour import Trait
from meanfield.checks import Floats, InputError

if TYPE_CHECKING:
    from abm.model.stag_hunt import StagHuntModel
from abm.runs.schedule import Schedule


def declared_by(model_class: type["StagHuntModel"]) -> tuple[Trait, ...]:
    from abm.model.agents import declared_traits  # loads Mesa

    return tuple(declared_traits(model_class))


class SubclassRuns:
    def __init__(self, model_class: type["StagHuntModel"], runs: Runs) -> None:
        self.model_class, self.runs = model_class, runs

    def build(self, key: int, monitor: Monitor) -> "StagHuntModel":
        source, theta, name = self.runs.source, self.runs.theta, self.model_class.__name__
        network = source.draw(key, source.storage(theta), monitor)
        try:
            model = self.model_class(
                network=network, theta=theta, initial=self.runs.start.shares, rng=key
            )
        except TypeError as error:
            raise InputError(
                f"{name} cannot be built from network, theta, initial and rng ({error})"
            ) from error
        if model.network is not network:
            raise InputError(f"{name} must run on the network that the study gives it")
        model.monitor = monitor
        return model

    def only_observes(self, model: "StagHuntModel") -> bool:
        """Whether a model that was just built will run exactly as the stock one does."""
        model._settle_start()
        return (
            model.engine == "compiled"
            and not model._has_own_steps()
            and model.theta == self.runs.theta
            and not model._start.written
            and np.array_equal(model.initial, self.runs.start.shares)
        )

    def observe(
        self, indices: range, schedule: Schedule, monitor: Monitor, observables: Observables
    ) -> tuple[Batch, Floats]:
        """The stock runs, shown to the subclass's reporters at each instant of the horizon."""
        batch = self.runs.run(indices, schedule, monitor, replace(observables, snapshots=True))
        reports = []
        for key, states in zip(self.runs.keys(indices).tolist(), batch.snapshots, strict=True):
            model, looks = self.build(key, monitor), []
            if not self.only_observes(model):
                raise InputError("the model changes the process in some replicates only")
            for clock, state in zip(schedule.ends[schedule.watch_from :], states, strict=True):
                model._set_clock(clock)
                model.actions[:] = layout.unpack(state, model.network.n)
                looks.append(list(own_reports(model, afresh=True).values()))
                monitor.check()
            reports.append(_mean_and_last(looks))
        return batch, np.array(reports)

    def run_own_rule(
        self, indices: range, schedule: Schedule, monitor: Monitor, observables: Observables
    ) -> tuple[Batch, Floats]:
        batches, reports = [], []
        for key in self.runs.keys(indices).tolist():
            model, looks = self.build(key, monitor), []
            stops = np.union1d(schedule.ends, schedule.times)
            recording = Recording(stops, observables, schedule.burn_in, schedule.horizon).attach(
                model
            )
            model.horizon = schedule.length
            while model.clock < schedule.length:
                before = model.clock
                model.step()
                if model.clock == before or not (model.running or model.clock >= schedule.length):
                    raise InputError(
                        f"the model stands still at time {model.clock:g}; in a study, step() must "
                        "let time pass until the horizon, as super().step() does"
                    )
                if model.clock > schedule.burn_in:
                    looks.append(list(own_reports(model).values()))
            batches.append(_as_batch(model, recording, schedule))
            reports.append(_mean_and_last(looks))
        names = [field.name for field in fields(Batch) if field.name != "times"]
        joined = {name: np.concatenate([getattr(b, name) for b in batches]) for name in names}
        return Batch(times=schedule.times, **joined), np.array(reports)


def own_reports(model: "StagHuntModel", *, afresh: bool = False) -> dict[str, float]:
    """The latest value of each reporter that the stock model lacks."""
    collector, values = model.datacollector, {}
    if afresh:
        collect(model, collector)
    for name in (name for name in collector.model_reporters if name not in STOCK_REPORTERS):
        value = collector.model_vars[name][-1]
        if value is not None and not isinstance(value, Real | np.bool_):
            raise InputError(f"the reporter {name!r} must give a number, not {value!r:.40}")
        values[name] = math.nan if value is None else float(value)
    return values


def _mean_and_last(looks: list[list[float]]) -> Floats:
    return np.concatenate([np.mean(looks, axis=0), looks[-1]])


def _as_batch(model: "StagHuntModel", recording: Recording, schedule: Schedule) -> Batch:
    network, playing = model.network, np.asarray(recording.playing)
    seen = np.sum(recording.frames, axis=1)[None] / network.n
    return Batch(
        adoption=np.array([playing.sum() / network.n]),
        times=schedule.times,
        paths=seen[:, np.searchsorted(recording.times, schedule.times)],
        instants=seen[:, np.searchsorted(recording.times, schedule.ends[schedule.watch_from :])],
        controlled=np.array([math.nan]),
        by_block=playing[None, None],
        passage_time=np.array([recording.passage]),
        revisions=np.array([model.revisions]),
        states=layout.pack(model.actions)[None],
        snapshots=np.zeros((1, 0, 0), np.uint64),
        sizes=network.block_sizes[None],
    )
