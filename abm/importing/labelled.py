"""A graph that has been read and cleaned, whatever parameters it will be run with."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from meanfield.behaviour import Behaviour, trait_as_written
from meanfield.checks import Floats, Ints
from meanfield.graphon import HUMAN, MACHINE, BlockGraphon, Population

if TYPE_CHECKING:
    import networkx as nx

UNNAMED_TYPE = "agent"


@dataclass(frozen=True, eq=False)
class LabelledGraph:
    nodes: Sequence[Hashable]
    ends: Ints  # (E, 2) each link once, in order
    types: Sequence[str] = ()  # none if they are yet to be dealt
    own_beta: Floats | None = None  # NaN where a node takes its type's
    blocks: Ints | None = None  # of a user's graphon
    traits: Mapping[str, Floats] = field(
        default_factory=dict
    )  # own_theta and the like; NaN if unset

    def in_order_of_label(self) -> "LabelledGraph":
        """So that the order of a file's rows does not matter."""
        order = sorted(range(len(self.nodes)), key=lambda k: str(self.nodes[k]))
        return LabelledGraph(
            [self.nodes[k] for k in order],
            distinct_links(np.argsort(order)[self.ends], len(order)),
            [self.types[k] for k in order] if self.types else (),
            None if self.own_beta is None else self.own_beta[order],
            None if self.blocks is None else self.blocks[order],
            {name: column[order] for name, column in self.traits.items()},
        )

    def with_random_types(self, human_share: float, rng: Any) -> "LabelledGraph":
        """With types at random."""
        n, population = len(self.nodes), Population.humans_and_machines(human_share)
        humans = BlockGraphon(population.masses, population.beta, np.zeros((2, 2))).sizes(n)[0]
        order = np.random.default_rng(rng).permutation(n)
        return self.with_machines(order >= humans)

    def with_machines(self, chosen: NDArray[np.bool_]) -> "LabelledGraph":
        return replace(self, types=np.where(chosen, MACHINE, HUMAN).tolist())

    def takes_beta_of(self, type_name: str) -> bool:
        """Whether that type's rationality matters to any node."""
        if not self.types:
            return True
        unset = True if self.own_beta is None else np.isnan(self.own_beta)
        return bool((unset & (np.array(self.types) == type_name)).any())

    def to_networkx(self) -> "nx.Graph[Hashable]":
        import networkx as nx

        graph: nx.Graph[Hashable] = nx.Graph()
        graph.add_nodes_from(self.nodes)
        nx.set_node_attributes(graph, dict(zip(self.nodes, self.types, strict=False)), "type")
        for name, column in (("beta", self.own_beta), ("block", self.blocks)):
            values = zip(self.nodes, [] if column is None else column.tolist(), strict=False)
            nx.set_node_attributes(graph, {k: v for k, v in values if not math.isnan(v)}, name)
        for name, column in self.traits.items():
            own = zip(self.nodes, column.tolist(), strict=True)
            nx.set_node_attributes(
                graph, {k: trait_as_written(name, v) for k, v in own if v == v}, name
            )
        labels = np.fromiter(self.nodes, object, len(self.nodes))
        graph.add_edges_from(zip(*labels[self.ends.T], strict=True))
        return graph

    def behaviour(self, population: Population) -> Behaviour:
        """Of each node: its own, or else its type's."""
        usual = population.behaviour[[int(name == MACHINE) for name in self.types]]
        own = {**self.traits, **({} if self.own_beta is None else {"beta": self.own_beta})}
        return replace(
            usual,
            **{name: np.where(np.isnan(v), getattr(usual, name), v) for name, v in own.items()},
        )


def distinct_links(ends: Ints, n: int) -> Ints:
    """Each pair once, the lower end first, in order; without self-loops."""
    low, high = np.minimum(*ends.T).astype(np.int64), np.maximum(*ends.T)
    codes = np.sort((low * n + high)[low != high])
    return np.column_stack(np.divmod(codes[np.diff(codes, prepend=-1) > 0], n))
