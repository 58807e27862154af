"""The agents' own Poisson clocks."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels.layout import DONE, Array
from abm.networks.network import Network
from abm.runs.compiled import AdvanceResult, Observables


class AgentClocks:
    """A clock for each agent who revises, rung in order from a heap."""

    def __init__(self, network: Network, now: float, rng: np.random.Generator) -> None:
        self.network, self.now, self.rng = network, now, rng
        rates = network.behaviour.active_rate[network.blocks]
        with np.errstate(divide="ignore"):
            first_rings = (now + rng.exponential(size=network.n) / rates).tolist()
        self.rates = rates.tolist()
        self.rings = sorted(zip(first_rings, range(network.n), strict=True))

    def advance(
        self,
        actions: Array,
        duration: float,
        revise: Callable[[int], None],
        monitor: Monitor,
        observables: Observables,
    ) -> AdvanceResult:
        begin, end, n = self.now, self.now + duration, len(actions)
        floor, level = observables.bounds(n)
        area, by_agent, revisions, passage = 0.0, np.zeros(n * observables.by_block), 0, math.nan
        while True:
            time, i = self.rings[0]
            # Counted afresh, since a custom rule may change any agent's action.
            ones, lasted = int(np.count_nonzero(actions)), min(time, end) - self.now
            area += ones * lasted
            if observables.by_block:
                by_agent += lasted * actions
            if math.isnan(passage) and not floor < ones < level:
                passage = self.now - begin
            self.now = min(time, end)
            if time > end:
                break
            revise(i)
            heapq.heapreplace(self.rings, (time + self.rng.exponential() / self.rates[i], i))
            revisions += 1
            monitor.signal[DONE] += 1
            monitor.check()
        if end == begin:
            return AdvanceResult(ones / n, 0, self.network.playing_by_block(actions), passage)
        blocks = self.network.blocks[: len(by_agent)]
        by_block = np.bincount(blocks, by_agent, len(self.network.block_beta)) / (end - begin)
        return AdvanceResult(area / (end - begin) / n, revisions, by_block, passage)
