"""Small random models, drawn from the table of parameters so that a new row is drawn too."""

from dataclasses import dataclass, field, replace
from functools import partial

import networkx as nx
import numpy as np

from abm.parameters.row import DESIGN, FAMILY, GRAPHON, NETWORK, Span
from abm.parameters.table import TABLE
from meanfield import BlockGraphon

# Each kind of source, with its name in the table.
KINDS = {
    "design": DESIGN,
    "graphon": GRAPHON,
    "typed network": NETWORK,
    "untyped network": NETWORK,
    "named family": FAMILY,
    "family function": FAMILY,
}
# For each trait, a row whose typical values suit it; and the row that sets it for a type, if any.
TRAIT_ROWS = {row.trait: name for name, row in TABLE.items() if row.trait}
ROW_FOR_TYPE = {(row.trait, row.trait_of): name for name, row in TABLE.items() if row.trait}


@dataclass(frozen=True)
class RandomModel:
    """What a user gives. Its `repr` is enough to make it again.

    Attributes:
        parameters: the values of some rows of the table.
        members: the attributes of each node, or of each block of a graphon. It is empty where the
            product deals the types.
        links: those of a given network.
        masses: those of a graphon, which also has `weights`.
    """

    kind: str
    n: int
    parameters: dict
    members: list = field(default_factory=list)
    links: list = field(default_factory=list)
    masses: list = field(default_factory=list)
    weights: list = field(default_factory=list)

    @property
    def is_sampled(self):
        return KINDS[self.kind] in (DESIGN, GRAPHON)

    @property
    def is_family(self):
        return KINDS[self.kind] == FAMILY

    @property
    def has_arcs(self):
        """Whether its graphs have weights and directions, which they do if either is used."""
        return bool(self.parameters.get("weighted") or self.parameters.get("direction"))

    def with_plain_links(self):
        """Return the model without the values that `wire` and named families refuse."""
        refused = ["weighted", "direction"]
        if self.kind != "named family" and self.parameters.get("payoff_scale") == "degree":
            refused.append("payoff_scale")
        kept = {name: value for name, value in self.parameters.items() if name not in refused}
        return replace(self, parameters=kept)

    def source(self):
        """Return the graphon, graph or family function to give to the product, if there is one."""
        if self.kind == "graphon":
            columns = {
                name: [
                    block.get(name, 1 if name == "clock_rate" else None) for block in self.members
                ]
                for name in ("beta", "type", *TRAIT_ROWS)
            }
            beta, types = columns.pop("beta"), columns.pop("type")
            return BlockGraphon(self.masses, beta, self.weights, types, **columns)
        if self.kind == "family function":
            return partial(random_graph, members=self.members, with_arcs=self.has_arcs)
        if KINDS[self.kind] == NETWORK:
            return graph_of(self.n, self.links, self.members, self.has_arcs)
        return None

    def study_keys(self):
        """Return the `[model]` of a study."""
        keys = {"n": self.n, **self.parameters}
        if (source := self.source()) is not None:
            keys[KINDS[self.kind]] = source
        return keys

    def agents_in_blocks(self, graphon, blocks):
        """Describe agents in these blocks. Of a design's graphon, only the types are read."""
        members = self.members or [{"type": name} for name in graphon.types]
        return [members[block] | {"block": block, "blocks": len(members)} for block in blocks]


def arcs_of(links):
    """Give each link one or two directions, with weights that follow from its ends alone."""
    for low, high in map(sorted, links):
        if (low + 2 * high) % 3 != 0:
            yield low, high, 0.25 + 0.5 * ((3 * low + high) % 5)
        if (low + 2 * high) % 3 != 1:
            yield high, low, 0.4 + 0.5 * ((low + 2 * high) % 4)


def graph_of(n, links, members, with_arcs):
    graph = nx.empty_graph(n, nx.DiGraph if with_arcs else nx.Graph)
    if with_arcs:
        graph.add_weighted_edges_from(arcs_of(links))
    else:
        graph.add_edges_from(links)
    nx.set_node_attributes(graph, dict(enumerate(members)))
    return graph


def random_graph(n, seed, members, with_arcs):
    return graph_of(n, nx.gnp_random_graph(n, 0.6, seed).edges, members, with_arcs)


def draw_model(kind, n, rng):
    """Draw a model of n agents. Half of all models have weak links."""
    strength = float(rng.choice([0.15, 1]))
    parameters = {
        name: _typical_value(name, rng, strength)
        for name, row in TABLE.items()
        if KINDS[kind] in row.sources and row.typical and rng.random() < _chance_given(name)
    }
    has_members = kind in ("graphon", "typed network") or (
        kind == "family function" and rng.random() < 0.6
    )
    if has_members:
        parameters.pop("human_share", None)
        parameters.pop("placement", None)
    elif KINDS[kind] != DESIGN:
        parameters.setdefault("human_share", 0.5)
    _suit_the_family(parameters, kind, n, rng)

    count = int(rng.integers(2, 4)) if kind == "graphon" else n
    members = _draw_members(count, kind, parameters, rng, strength) if has_members else []
    if kind == "graphon":
        if isinstance(initial := parameters.get("initial"), tuple):  # one share per block
            parameters["initial"] = tuple(np.resize(initial, count).tolist())
        upper = np.triu(rng.uniform(-0.2, 1.4, (count, count)).clip(0, 1).round(2))
        weights = upper + np.triu(upper, 1).T
        masses = rng.dirichlet(np.full(count, 4))
        return RandomModel(kind, n, parameters, members, [], masses.tolist(), weights.tolist())
    if KINDS[kind] == NETWORK:
        count = int(rng.integers(2, n * (n - 1) // 2))
        graph = nx.gnm_random_graph(n, count, int(rng.integers(2**31)))
        return RandomModel(kind, n, parameters, members, list(graph.edges))
    model = RandomModel(kind, n, parameters, members)
    return model.with_plain_links() if kind == "named family" else model


def _chance_given(name):
    # Committed machines hide their other traits, so every trait is given less often.
    return 0.35 if TABLE[name].trait or name in ("direction", "reply") else 0.75


def _typical_value(name, rng, strength=1):
    typical = TABLE[name].typical
    if not isinstance(typical, Span):
        return typical[rng.integers(len(typical))]
    if rng.random() < 0.06:
        return float(rng.choice(typical))
    reach = strength if name.startswith("beta") else 1
    return round(typical.low + reach * rng.uniform(0, typical.high - typical.low), 3)


def _suit_the_family(parameters, kind, n, rng):
    """Add what a named family needs, and take out what the family would refuse."""
    if kind == "named family":
        parameters.setdefault("family", _typical_value("family", rng))
        degrees = [degree for degree in TABLE["degree"].typical if degree < n]
        parameters["degree"] = int(rng.choice(degrees))
    else:
        parameters.pop("family", None)
        parameters.pop("degree", None)
    if parameters.get("family") != "small-world":
        parameters.pop("shortcuts", None)


def _draw_members(count, kind, parameters, rng, strength):
    """Draw nodes or blocks of both types, some of which have a β or traits of their own."""
    types = rng.permutation(["human", "machine", *rng.choice(["human", "machine"], count - 2)])
    members = [{"type": str(name)} for name in types]
    for member in members:
        if kind == "graphon" or rng.random() < 0.3:
            member["beta"] = _typical_value("beta_human", rng, strength)
        for trait, row_name in TRAIT_ROWS.items():
            would_contradict = ROW_FOR_TYPE.get((trait, member["type"])) in parameters
            if not would_contradict and rng.random() < 0.2:
                member[trait] = _typical_value(row_name, rng)
    return members
