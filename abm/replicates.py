"""Many independent runs of one model, without returning to Python between them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from abm import tuning
from abm.clocks import Schedule
from abm.compiled import CompiledEngine, Output, stream
from abm.kernels import layout
from abm.kernels.layout import Array, Start
from abm.memory import require_memory
from abm.monitor import Monitor
from abm.network import Network
from meanfield.checks import Floats, InputError, Ints

if TYPE_CHECKING:
    from abm.model import StagHuntModel

_BYTES_A_RECORD = 64


@dataclass(frozen=True, eq=False)
class Replicates:
    """R runs: each one's `adoption` (R,) over the horizon, and its `paths` (R, T) at `times`."""

    adoption: Floats
    times: Floats
    paths: Floats


@dataclass(frozen=True, eq=False)
class Batch(Replicates):
    controlled: Floats  # (R,) the control-variate estimate; NaN if no weights were given
    revisions: Ints  # (R,)
    states: Array  # (R, words) final actions, a bit each
    starts: Ints  # (R, K + 1)

    def final_by_block(self) -> Floats:
        """Each block's share playing 1 at the end, (R, K); NaN for an empty block."""
        n = int(self.starts[0, -1])
        running = np.zeros((len(self.states), n + 1), np.int32)
        np.cumsum(layout.unpack(self.states, n), axis=1, out=running[:, 1:])
        playing, sizes = np.diff(np.take_along_axis(running, self.starts, 1)), np.diff(self.starts)
        return np.asarray(playing / np.where(sizes > 0, sizes, np.nan))


def run_replicates(
    model: "StagHuntModel",
    indices: range,
    schedule: Schedule,
    monitor: Monitor,
    *,
    control: Floats | None = None,
    tallies: Ints | None = None,
) -> Batch:
    """Each replicate depends on the model's key and its own index alone.

    `control` (K,) holds the control variate's weights. `tallies` (n,) gains each agent's action
    at every recording time of the horizon.
    """
    if model.engine != "compiled":
        raise InputError(
            "replicates need the compiled engine; with a rule of your own, "
            "build models in a loop or use mesa.batch_run"
        )
    n, sampler, shares = model.network.n, model.sampler, model.initial
    needed = len(indices) * (_BYTES_A_RECORD * len(schedule.times) + n / 8)
    require_memory(needed, f"{len(indices):,} replicates at once")
    keys = stream(np.array([model.key], np.uint64), indices.start, len(indices))[0]
    counts = schedule.revision_counts(n, keys)

    def run(network: Network, start: Start, rows: slice) -> Output:
        return CompiledEngine(network, model.theta, control).run(
            keys[rows],
            counts[rows],
            start,
            monitor,
            watch_from=schedule.watch_from,
            tallies=tallies,
        )

    on_given_graph = Start(shares, np.zeros(0), fresh_graph=False, fresh_state=True)
    if sampler is None:
        outputs = [run(model.network, on_given_graph, slice(None))]
    elif sampler.thin:
        outputs = [
            run(sampler.draw(int(key), tuning.SPARSE, monitor), on_given_graph, slice(r, r + 1))
            for r, key in enumerate(keys)
        ]
    else:
        blank = sampler.blank(sampler.storage(model.theta, stored=control is not None))
        outputs = [run(blank, sampler.start(shares), slice(None))]

    traces = np.concatenate([output.traces for output in outputs])

    def over_horizon(column: int) -> Floats:
        # Contiguous rows are summed in one order, however many replicates share the array.
        return np.asarray(traces[:, schedule.watch_from :, column].copy().mean(axis=1))

    return Batch(
        adoption=over_horizon(layout.MEAN),
        times=schedule.times,
        paths=traces[:, :, layout.END].copy(),
        controlled=np.full(len(keys), np.nan)
        if control is None
        else over_horizon(layout.CONTROLLED),
        revisions=counts.sum(axis=1),
        states=np.concatenate([output.states for output in outputs]),
        starts=np.concatenate([output.starts for output in outputs]),
    )
