"""The agents' engine, which simulates the agents' Poisson clocks event by event in Python.

It serves rules that users have changed. See docs/model.md, "Finite networks".
"""

import heapq
import math
from collections.abc import Callable

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels.layout import DONE, Array
from abm.networks.network import Network
from abm.runs.compiled import AdvanceResult, Observables


class AgentClocks:
    """One Poisson clock per agent. The clocks ring in order of time.

    `rings` is a heap that holds, for each agent, the time of its next ring and its index.
    """

    def __init__(self, network: Network, now: float, rng: np.random.Generator) -> None:
        self.network = network
        self.now = now
        self.rng = rng
        rates = network.behaviour.active_rate[network.blocks]
        with np.errstate(divide="ignore"):  # a committed agent has rate 0, and never rings
            first_rings = (now + rng.exponential(size=network.n) / rates).tolist()
        self.rates = rates.tolist()  # a list is faster to index than an array
        self.rings = sorted(zip(first_rings, range(network.n), strict=True))

    def advance(
        self,
        actions: Array,
        duration: float,
        revise: Callable[[int], None],
        monitor: Monitor,
        observables: Observables,
    ) -> AdvanceResult:
        """Let `duration` pass, calling `revise` with the index of each agent whose clock rings."""
        n = len(actions)
        begin = self.now
        end = begin + duration
        lower, upper = observables.bounds(n)
        area = 0.0  # the integral over time of the number playing stag
        time_on_stag = np.zeros(n if observables.by_block else 0)  # per agent
        revisions = 0
        passage = math.nan
        while True:
            ring_time, agent = self.rings[0]
            # Counted afresh, since a custom rule may change any agent's action.
            on_stag = int(np.count_nonzero(actions))
            elapsed = min(ring_time, end) - self.now
            area += on_stag * elapsed
            if observables.by_block:
                time_on_stag += elapsed * actions
            if math.isnan(passage) and not lower < on_stag < upper:
                passage = self.now - begin
            self.now = min(ring_time, end)
            if ring_time > end:
                break
            revise(agent)
            next_ring = ring_time + self.rng.exponential() / self.rates[agent]
            heapq.heapreplace(self.rings, (next_ring, agent))
            revisions += 1
            monitor.signal[DONE] += 1
            monitor.check()

        if end == begin:
            return AdvanceResult(on_stag / n, 0, self.network.playing_by_block(actions), passage)
        blocks = self.network.blocks[: len(time_on_stag)]
        by_block = np.bincount(blocks, weights=time_on_stag, minlength=len(self.network.block_beta))
        return AdvanceResult(area / (end - begin) / n, revisions, by_block / (end - begin), passage)
