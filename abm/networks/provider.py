"""What a batch of runs needs from the object that provides its networks.

There are two providers. A `GraphonSampler` draws a fresh network for each replicate, and a
`FixedNetwork` gives every replicate the same one. A replicate is identified by its key, a 64-bit
number from which all its randomness derives.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from abm.computer.monitor import Monitor
from abm.kernels.layout import Array, Start
from abm.networks.network import Network
from meanfield.behaviour import Behaviour
from meanfield.checks import Ints


class RunGroup(NamedTuple):
    """Replicates that one call of the kernel can run, because they use the same arrays."""

    network: Network
    start: Start
    replicates: slice  # their positions in the batch


class NetworkProvider(Protocol):
    """An object that provides a network for each replicate."""

    @property
    def n(self) -> int:
        """The number of agents."""

    @property
    def behaviour(self) -> Behaviour:
        """The behaviour of each block."""

    @property
    def total_rate(self) -> float:
        """The mean number of revisions per time unit, of all agents together."""

    def total_rates(self, keys: Array) -> Array:
        """Return the total rate of revisions in each replicate's own network."""

    def storage(self, theta: float, *, stored: bool = False) -> str:
        """Return the storage to run on. With `stored`, one that holds the links is asked for."""

    def seconds(self, theta: float, duration: float, controlled_records: int = 0) -> float:
        """Return a rough guess of one replicate's running time, the same on every computer.

        `controlled_records` is the number of times that the control variate is evaluated.
        """

    def bytes_needed(self, storage: str) -> float:
        """Return the memory that one network and one run on it take."""

    def draw(self, key: int, storage: str, monitor: Monitor) -> Network:
        """Return the network of the replicate with this key."""

    def for_runs(
        self, keys: Array, start: Start, storage: str, monitor: Monitor
    ) -> Iterator[RunGroup]:
        """Yield the replicates with these keys in order, in groups that can be run together."""

    def block_sizes_of_runs(self, recorded_starts: Ints) -> Ints:
        """Return the block sizes in each of R finished runs, (R, K).

        `recorded_starts` holds the first agent of each block, as in `layout.Records.starts`.
        """
