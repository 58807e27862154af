"""The Python side of the compiled engine: it allocates, and the kernels fill."""

from dataclasses import dataclass

import numpy as np

from abm import tuning
from abm.kernels import counting, driver, layout, probing
from abm.kernels.layout import Array, Rule, Start
from abm.monitor import Monitor
from abm.network import Network
from meanfield.checks import Floats, Ints

CARRY_ON = Start(np.zeros(0), np.zeros(0), fresh_graph=False, fresh_state=False)
_BRIEF_NANOSECONDS = 2e7


@dataclass(frozen=True, eq=False)
class Output:
    states: Array  # (R, words) final actions, a bit each
    traces: Floats  # (R, T, 3), in the columns that `layout` names
    starts: Ints  # (R, K + 1) block bounds of sampled graphs


def kernel_of(network: Network, theta: float) -> tuning.Kernel:
    if network.graphon is None:
        degree = 2 * network.expected_edges() / network.n
    else:
        degree = network.n * network.edge_scale * network.graphon.density
    hash_defined = network.graphon
    if hash_defined and tuning.is_thin(hash_defined, network.n, network.edge_scale):
        hash_defined = None
    return tuning.kernel_for(
        network.storage, network.n, degree, hash_defined, theta, network.edge_scale
    )


class CompiledEngine:
    """Runs the logit rule on one network, or on fresh ones drawn into its arrays."""

    def __init__(self, network: Network, theta: float, control: Floats | None = None) -> None:
        kernel = kernel_of(network, theta)
        slope = network.block_beta / network.payoff_scale
        probes = np.minimum(np.outer(slope * network.n, [1 - theta, theta]), probing.MAX_PROBES)
        self.network, self.kernel = network, kernel
        self.allowance = np.exp(probes + probing.LOG_SPENT)
        self.rule = Rule(
            theta=theta,
            slope=slope,
            softness=1 / np.maximum(slope, 1 / counting.MAX_SOFTNESS),
            control=np.zeros(0) if control is None else np.array(control),
            method=kernel.method,
            batch=kernel.batch,
        )

    def run(
        self,
        keys: Array,
        counts: Ints,
        start: Start,
        monitor: Monitor,
        *,
        state: Array | None = None,
        watch_from: int = 0,
        tallies: Ints | None = None,
    ) -> Output:
        """`counts` (R, T) revisions in each interval of each replicate; see `driver.run`."""
        arrays, replicates = self.network.arrays, len(keys)
        words, probes = layout.word_count(arrays.n), self.kernel.method == layout.PROBE
        output = Output(
            states=layout.zeroed_words(replicates, words) if state is None else state[None],
            traces=np.zeros((*counts.shape, 3)),
            starts=np.zeros((replicates, len(arrays.starts)), np.int64),
        )
        monitor.call(
            driver.run,
            arrays,
            self.rule,
            layout.new_probing(self.allowance, self.kernel.patience) if probes else None,
            start,
            layout.new_scratch(),
            keys,
            counts,
            watch_from,
            output.states,
            output.traces,
            np.zeros(0, np.int64) if tallies is None else tallies,
            output.starts,
            brief=start is CARRY_ON and self.kernel.cost * counts.sum() < _BRIEF_NANOSECONDS,
        )
        return output

    def advance(
        self, actions: Array, duration: float, rng: np.random.Generator, monitor: Monitor
    ) -> tuple[float, int]:
        """Update `actions` in place, or not at all if stopped. Returns the time average of
        adoption and the number of revisions."""
        count = int(rng.poisson(len(actions) * duration))
        keys = rng.integers(2**64, size=1, dtype=np.uint64)
        output = self.run(keys, np.array([[count]]), CARRY_ON, monitor, state=layout.pack(actions))
        actions[:] = layout.unpack(output.states[0], len(actions))
        return float(output.traces[0, 0, layout.MEAN]), count


def tossed_actions(network: Network, shares: Floats, key: int) -> Array:
    """Independent coins, with each block's share as the chance of 1."""
    state = layout.zeroed_words(layout.word_count(network.n))
    driver.begin(network.arrays, Start(shares, np.zeros(0), False, True), np.uint64(key), state)
    return layout.unpack(state, network.n)


def stream(keys: Array, first: int, length: int) -> Array:
    """Elements `first` … of each key's random stream, (len(keys), length)."""
    words = np.empty((len(keys), length), np.uint64)
    driver.draws(np.ascontiguousarray(keys, np.uint64), first, words)
    return words
