"""Drawing n-agent networks from a block graphon."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from abm.computer.memory import require_memory
from abm.computer.monitor import Monitor
from abm.kernels import driver, layout
from abm.kernels.layout import CARRY_ON, Array, Graph, Start
from abm.networks import tuning
from abm.networks.network import Network, stored_links
from meanfield import checks, defaults
from meanfield.behaviour import Behaviour
from meanfield.checks import InputError, Ints
from meanfield.graphon import BlockGraphon
from meanfield.keywords import explains_unknown_keywords

MAX_KEY = 2**64 - 1
MAX_SIMULATED_AGENTS = 2_000_000_000
_BRIEF_UP_TO = 4096


@explains_unknown_keywords
def sample_network(
    graphon: BlockGraphon,
    n: int,
    key: int | None = None,
    *,
    sampling: str = defaults.SAMPLING,
    edge_scale: float = defaults.EDGE_SCALE,
    storage: str = "auto",
) -> Network:
    """Draw a network from a graphon, linking each pair independently.

    Args:
        graphon: a `BlockGraphon`.
        n: the number of agents. They are numbered block by block.
        key: a seed below 2⁶⁴, which fixes the network; by default one is drawn.
        sampling: "fixed" rounds the block sizes; "iid" draws each agent's block.
        edge_scale: links are drawn with this times W as their probability, and count 1/this each.
        storage: "dense", "sparse", "hashed" (links are computed when needed) or "auto". It changes
            speed and memory, never the network.

    Returns:
        A `Network`.

    Example:
        >>> abm.sample_network(meanfield.design().graphon, n=100, key=1).n
        100
    """
    sampler = GraphonSampler.checked(graphon, n, sampling, edge_scale)
    key = secrets.randbits(64) if key is None else checks.whole("key", key, 0, MAX_KEY)
    if checks.choice("storage", storage, ("auto", *tuning.STORAGES)) == "auto":
        storage = sampler.storage(theta=0.5)
    return sampler.draw(key, storage, Monitor())


def key_from(rng: np.random.Generator) -> int:
    return int(rng.integers(MAX_KEY, dtype=np.uint64, endpoint=True))


@dataclass(frozen=True, eq=False)
class GraphonSampler:
    """Everything that a key needs to become a network."""

    graphon: BlockGraphon
    n: int
    sampling: str
    edge_scale: float

    @staticmethod
    def checked(
        graphon: BlockGraphon, n: int, sampling: str, edge_scale: float
    ) -> "GraphonSampler":
        if not isinstance(graphon, BlockGraphon):
            raise InputError(
                f"expected a BlockGraphon, not {type(graphon).__name__}; "
                "a design or a discretisation has one as its .graphon"
            )
        sampling = checks.choice("sampling", sampling, checks.SAMPLINGS)
        return GraphonSampler(
            graphon, checks.agent_count(n), sampling, checks.edge_scale(edge_scale)
        )

    @property
    def thin(self) -> bool:
        return tuning.is_thin(self.graphon, self.n, self.edge_scale)

    @property
    def mean_degree(self) -> float:
        return self.n * self.edge_scale * self.graphon.density

    @property
    def behaviour(self) -> Behaviour:
        return self.graphon.behaviour

    @property
    def total_rate(self) -> float:
        """Revisions a time unit, with fixed block sizes."""
        return float(self.graphon.sizes(self.n) @ self.behaviour.active_rate)

    @property
    def _clocks_vary(self) -> bool:
        """From one replicate to the next."""
        return self.sampling == "iid" and bool((self.behaviour.active_rate != 1).any())

    def total_rates(self, keys: Array) -> Array:
        if not self._clocks_vary:
            return np.full(len(keys), self.total_rate)
        return np.asarray((self.sizes(keys) * self.behaviour.active_rate).sum(axis=1))

    def sizes(self, keys: Array) -> Array:
        """Of the blocks, in the network of each key."""
        arrays, sizes = self._arrays(), []
        for key in keys:
            driver.begin(arrays, self.on_fresh_graph(CARRY_ON), key, np.zeros(0, np.uint64))
            sizes.append(np.diff(arrays.starts))
        return np.array(sizes)

    @property
    def can_store(self) -> bool:
        return self.thin or self.n <= tuning.MAX_DENSE

    def storage(self, theta: float, *, stored: bool = False) -> str:
        """The fastest storage; if `stored`, the fastest that holds the links."""
        best = tuning.sampled_storage(self.graphon, self.n, theta, self.edge_scale)
        return tuning.DENSE if stored and best == tuning.HASHED else best

    def seconds(self, theta: float, duration: float, controlled_records: int = 0) -> float:
        """A rough guess of one replicate's time, the same on every machine."""
        storage = self.storage(theta, stored=controlled_records > 0)
        shape = (storage, self.n, self.mean_degree)
        revision = tuning.kernel_for(*shape, self.graphon, theta, self.edge_scale).cost
        controls = controlled_records * tuning.control_cost(*shape)
        drawing = tuning.drawing_cost(*shape)
        if storage == tuning.SPARSE and not self.thin:
            drawing += tuning.drawing_cost(tuning.DENSE, self.n, 0)
        each_agent = drawing + duration * revision * (self.total_rate / self.n) + controls
        return 1e-9 * (self.n * each_agent + 100 * min(duration, 1e4) + 1000)

    def bytes_needed(self, storage: str) -> float:
        return tuning.storage_bytes(storage, self.n, self.n * self.mean_degree / 2)

    def require_room(self, storage: str, *, here: bool = True) -> None:
        """Unless it is to be drawn `here`, this machine's memory has no say."""
        if here:
            require_memory(self.bytes_needed(storage), f"a network of {self.n:,} agents")
        checks.whole("n", self.n, 2, MAX_SIMULATED_AGENTS)

    def on_fresh_graph(self, start: Start) -> Start:
        cumulative = np.zeros(0)
        if self.sampling == "iid":
            cumulative = np.cumsum(self.graphon.masses)
            cumulative /= cumulative[-1]
        return start._replace(cumulative_masses=cumulative, fresh_graph=True)

    def blank(self, storage: str) -> Network:
        """A network whose arrays are allocated, for a kernel to draw into."""
        self.require_room(storage)
        n, graphon = self.n, self.graphon
        arrays = self._arrays()
        if storage != tuning.HASHED:
            arrays = arrays._replace(block=np.zeros(n, np.uint32), degree=np.zeros(n, np.uint32))
        if storage == tuning.DENSE:
            arrays = arrays._replace(rows=layout.zeroed_words(n, layout.word_count(n)))
        scale = self.edge_scale * n
        return Network(
            arrays, graphon.behaviour, graphon.types, scale, range(n), graphon, self.edge_scale
        )

    def draw(self, key: int, storage: str, monitor: Monitor) -> Network:
        if self.thin and storage == tuning.HASHED:
            raise InputError("a graph this thin is drawn link by link, so it must be stored")
        natural = tuning.SPARSE if self.thin else tuning.HASHED
        if not self.thin and storage == tuning.DENSE:
            natural = storage
        if storage != natural:
            self.require_room(storage)
        network = self.blank(natural)
        arrays, brief = network.arrays, self.n <= _BRIEF_UP_TO
        driver.begin(arrays, self.on_fresh_graph(CARRY_ON), np.uint64(key), np.zeros(0, np.uint64))
        if natural == tuning.DENSE:
            monitor.call(driver.hash_rows, arrays, 0, arrays.rows, arrays.degree, brief=brief)
        elif natural == tuning.SPARSE:
            network = replace(network, arrays=self._draw_thin(arrays, monitor))
        if storage == natural:
            return network
        copied = stored_links(self.n, network.edges(), storage)
        copied = copied._replace(block=network.blocks.astype(np.uint32))
        definition = {"keys": arrays.keys, "starts": arrays.starts, "limits": arrays.limits}
        return replace(network, arrays=copied._replace(**definition))  # type: ignore[arg-type]

    def for_runs(
        self, keys: Array, start: Start, storage: str, monitor: Monitor
    ) -> Iterator[tuple[Network, Start, slice]]:
        """Each network to run on, with the start and the replicates that it serves."""
        if storage == tuning.SPARSE or self._clocks_vary:
            for r, key in enumerate(keys):
                yield self.draw(int(key), storage, monitor), start, slice(r, r + 1)
        else:
            yield self.blank(storage), self.on_fresh_graph(start), slice(None)

    def _arrays(self) -> Graph:
        return layout.empty_graph(self.n)._replace(
            starts=np.concatenate([[0], np.cumsum(self.graphon.sizes(self.n))]),
            limits=np.ceil(self.edge_scale * self.graphon.weights * layout.ALWAYS_LINKED).astype(
                "i8"
            ),
        )

    def _draw_thin(self, arrays: Graph, monitor: Monitor) -> Graph:
        chances = self.edge_scale * self.graphon.weights
        monitor.call(driver.thin_links, arrays, chances)
        offsets = np.concatenate([[0], np.cumsum(arrays.degree, dtype=np.int64)])
        arrays = arrays._replace(
            offsets=offsets, targets=np.zeros(offsets[-1], np.uint32), degree=0 * arrays.degree
        )
        monitor.call(driver.thin_links, arrays, chances)
        return arrays


def random_links(n: int, count: int, rng: np.random.Generator) -> Ints:
    codes = rng.choice(n * (n - 1) // 2, count, replace=False)
    firsts = np.arange(n) * (np.arange(n) - 1) // 2  # of the pairs whose higher end is each agent
    higher = np.searchsorted(firsts, codes, side="right") - 1
    return np.column_stack([codes - firsts[higher], higher])
