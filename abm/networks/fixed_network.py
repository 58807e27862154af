"""Providing one given network to every replicate."""

from collections.abc import Iterator

import numpy as np

from abm.computer.monitor import Monitor
from abm.kernels.layout import Array, Start
from abm.networks import tuning
from abm.networks.network import Network, needs_kept_fields
from abm.networks.provider import RunGroup
from meanfield.checks import Ints

_CONTROL_SECONDS_PER_AGENT = 1e-8


class FixedNetwork:
    """A `NetworkProvider` that gives the same network to every replicate."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.n = network.n
        self.edges = network.expected_edges()
        self.behaviour = network.behaviour
        self.total_rate = network.total_rate

    def total_rates(self, keys: Array) -> Array:
        """Return the total rate of revisions, once for each replicate."""
        return np.full(len(keys), self.total_rate)

    def storage(self, theta: float, *, stored: bool = False) -> str:
        """Return the storage that the network already has."""
        return self.network.storage

    def seconds(self, theta: float, duration: float, controlled_records: int = 0) -> float:
        """Return a rough guess of one replicate's running time, the same on every computer."""
        # If all agents are committed there is no revision, but callers divide by this time.
        revisions = max(self.total_rate * duration, 1)
        revising = tuning.NANOSECOND * revisions * revision_cost(self.network)
        return revising + _CONTROL_SECONDS_PER_AGENT * self.n * controlled_records

    def bytes_needed(self, storage: str) -> float:
        """Return the memory that the network and one run on it take."""
        needed = tuning.storage_bytes(storage, self.n, self.edges)
        if needs_kept_fields(self.network):
            needed += tuning.kept_fields_bytes(self.n, self.edges)
        return needed

    def draw(self, key: int, storage: str, monitor: Monitor) -> Network:
        """Return the network, whatever the key."""
        return self.network

    def for_runs(
        self, keys: Array, start: Start, storage: str, monitor: Monitor
    ) -> Iterator[RunGroup]:
        """Yield all replicates as one group."""
        yield RunGroup(self.network, start, replicates=slice(None))

    def block_sizes_of_runs(self, recorded_starts: Ints) -> Ints:
        """Return the network's block sizes, once for each run."""
        return np.tile(self.network.block_sizes, (len(recorded_starts), 1))


def revision_cost(network: Network) -> float:
    """Return the rough nanoseconds per revision on a user's network."""
    if needs_kept_fields(network):
        return tuning.kept_fields_kernel(network.n, network.expected_edges()).cost
    return tuning.given_cost(network.n, network.expected_edges())
