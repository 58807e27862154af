"""A network that is already there, offered to runs as a `GraphonSampler` offers fresh ones."""

from collections.abc import Iterator

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels.layout import Array, Start
from abm.networks import tuning
from abm.networks.network import Network


class FixedNetwork:
    def __init__(self, network: Network) -> None:
        self.network, self.n, self.edges = network, network.n, network.expected_edges()
        self.behaviour, self.total_rate = network.behaviour, network.total_rate

    def storage(self, theta: float, *, stored: bool = False) -> str:
        return self.network.storage

    def seconds(self, theta: float, duration: float, controlled_records: int = 0) -> float:
        """A rough guess of one replicate's time, the same on every machine."""
        revisions = 1e-9 * self.total_rate * duration * tuning.given_cost(self.n, self.edges)
        return revisions + 1e-8 * self.n * controlled_records

    def bytes_needed(self, storage: str) -> float:
        return tuning.storage_bytes(storage, self.n, self.edges)

    def draw(self, key: int, storage: str, monitor: Monitor) -> Network:
        return self.network

    def total_rates(self, keys: Array) -> Array:
        return np.full(len(keys), self.total_rate)

    def for_runs(
        self, keys: Array, start: Start, storage: str, monitor: Monitor
    ) -> Iterator[tuple[Network, Start, slice]]:
        yield self.network, start, slice(None)
