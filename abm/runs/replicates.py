"""Many independent runs of the logit rule, without returning to Python between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abm.computer.memory import require_memory
from abm.computer.monitor import Monitor
from abm.kernels import layout
from abm.kernels.layout import Array, Start
from abm.networks.fixed_network import FixedNetwork
from abm.networks.sampling import GraphonSampler
from abm.runs.compiled import ADOPTION_ONLY, CompiledEngine, Observables, stream
from abm.runs.schedule import Schedule, instants_of
from meanfield.checks import Floats, InputError, Ints

_BYTES_A_RECORD = 64


@dataclass(frozen=True, eq=False)
class Replicates:
    """R runs: each one's `adoption` (R,) over the horizon, and its `paths` (R, T) at `times`."""

    adoption: Floats
    times: Floats
    paths: Floats


@dataclass(frozen=True, eq=False)
class Batch(Replicates):
    """All that was recorded. What was not watched is NaN, or has no columns."""

    instants: Floats  # (R, ·) adoption at the end of each interval of the horizon
    controlled: Floats  # (R,) the control-variate estimate
    by_block: Floats  # (R, 3, K) means over the horizon, in agents; rows as `layout` names them
    passage_time: Floats  # (R,)
    revisions: Ints  # (R,)
    states: Array  # (R, words) final actions, a bit each
    snapshots: Array  # (R, ·, words) the same at each of the `instants`
    sizes: Ints  # (R, K) of the blocks

    def final_means(self, blocks: Array | None, members: Floats | None) -> Floats:
        """Each block's share playing 1 at the end, or each group's; NaN for an empty one.

        Without `blocks`, agents are numbered block by block.
        """
        n, sizes = int(self.sizes[0].sum()), self.sizes
        actions, running = layout.unpack(self.states, n), np.zeros((len(sizes), n + 1), np.int32)
        np.cumsum(
            actions if blocks is None else actions[:, np.argsort(blocks)], 1, out=running[:, 1:]
        )
        playing = np.diff(np.take_along_axis(running, sizes.cumsum(axis=1), 1), prepend=0)
        if members is not None:
            grouping = members.T.astype(np.int64)
            playing, sizes = playing @ grouping, sizes @ grouping
        return np.asarray(playing / np.where(sizes > 0, sizes, np.nan))

    def group_means(self, members: Floats, control: Floats | None) -> Floats:
        """Each run's adoption in groups of blocks, (R, groups); NaN for an empty group.

        `members` (groups, K) is 1 for a group's blocks; `control` holds each group's weights.
        """
        playing = self.by_block[:, layout.PLAYING if control is None else layout.SEEN]
        # A matrix product would round differently for different numbers of runs.
        totals = np.einsum("rk,gk->rg", playing, members)
        if control is not None:
            totals += np.einsum("rk,gk->rg", self.by_block[:, layout.RESIDUAL], control)
        sizes = self.sizes @ members.T
        return np.asarray(totals / np.where(sizes > 0, sizes, np.nan))


@dataclass(frozen=True, eq=False)
class Runs:
    """An endless family of replicates. Each depends on the `key` and its own index alone."""

    source: FixedNetwork | GraphonSampler
    theta: float
    start: Start
    key: int

    def keys(self, indices: range) -> Array:
        return replicate_keys(self.key, indices)

    def run(
        self,
        indices: range,
        schedule: Schedule,
        monitor: Monitor,
        observables: Observables = ADOPTION_ONLY,
    ) -> Batch:
        n, first = self.source.n, schedule.watch_from
        looks = len(schedule.times) + len(schedule.ends)
        needed = len(indices) * (_BYTES_A_RECORD * looks + n / 8)
        require_memory(needed, f"{len(indices):,} replicates at once")
        keys = self.keys(indices)
        counts = schedule.revision_counts(self.source.total_rates(keys), keys)
        marks = np.zeros((len(keys), 0), np.int64)
        if schedule.interval is not None or observables.passage is not None:
            times, made = schedule.revisions_by(keys, counts)
        if schedule.interval is not None:
            marks = made[:, np.searchsorted(times, np.minimum(schedule.times, times[-1]))]
        storage = self.source.storage(self.theta, stored=observables.control is not None)
        outputs = [
            CompiledEngine(network, self.theta, observables).run(
                keys[rows], counts[rows], start, monitor, watch_from=first, marks=marks[rows]
            )
            for network, start, rows in self.source.for_runs(keys, self.start, storage, monitor)
        ]

        def joined(name: str) -> Array:
            return np.concatenate([getattr(records, name) for _, records in outputs])

        def over_horizon(column: int) -> Floats:
            # Contiguous rows are summed in one order, however many replicates share the array.
            return np.asarray(traces[:, first:, column].copy().mean(axis=1))

        traces, unwatched = joined("traces"), np.full(len(keys), np.nan)
        return Batch(
            adoption=over_horizon(layout.MEAN),
            times=schedule.times,
            paths=joined("marked") if marks.size else traces[:, :, layout.END].copy(),
            instants=traces[:, first:, layout.END],
            controlled=unwatched
            if observables.control is None
            else over_horizon(layout.CONTROLLED),
            by_block=joined("by_block") / schedule.records,
            passage_time=unwatched
            if observables.passage is None
            else instants_of(joined("passed"), keys, times, made),
            revisions=counts.sum(axis=1),
            states=np.concatenate([states for states, _ in outputs]),
            snapshots=joined("snapshots"),
            sizes=np.diff(joined("starts"))
            if isinstance(self.source, GraphonSampler)
            else np.tile(self.source.network.block_sizes, (len(keys), 1)),
        )


def replicate_keys(key: int, indices: range) -> Array:
    return np.asarray(stream(np.array([key], np.uint64), indices.start, len(indices))[0])


def run_replicates(
    model: Any,
    indices: range,
    schedule: Schedule,
    monitor: Monitor,
    observables: Observables = ADOPTION_ONLY,
) -> Batch:
    """Replicates of a `StagHuntModel`, from its own start."""
    if model.engine != "compiled":
        raise InputError(
            "replicates need the compiled engine; run a rule of your own with "
            "experiments.converge(model_class=...), or with mesa.batch_run"
        )
    runs = Runs(
        model.sampler or FixedNetwork(model.network),
        model.theta,
        model._start.for_runs(),
        model.key,
    )
    return runs.run(indices, schedule, monitor, observables)
