"""NetworkX graphs, as `compare` reads them and as the model does."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from abm.importing.cleaning import Notify, node_traits
from abm.importing.contents import NodeTable, RawNetwork, TraitOptions, as_columns, parse_weights
from abm.importing.labelled import LabelledGraph, distinct_links
from abm.importing.node_traits import own_rules, rule_columns
from abm.importing.node_types import traits_in
from abm.importing.spelling import is_missing
from meanfield.checks import InputError, Ints

_SOURCE = "the graph"


def is_networkx(thing: object) -> bool:
    return hasattr(thing, "is_multigraph")


def read_graph(graph: Any) -> RawNetwork:
    """As a file would be read: weights count, and any attribute may give the types."""
    raw, weights = _contents(graph)

    def place(link: int) -> str:
        first, second = (raw.nodes[end] for end in raw.ends[link])
        return f"{_SOURCE}, edge {first!r} -- {second!r}"

    raw.set_listed_weights(parse_weights(weights, place))
    return raw


def read_links(graph: Any) -> LabelledGraph:
    """Every edge is a link, and attributes are ignored."""
    index = {node: k for k, node in enumerate(graph)}
    ends = np.fromiter(map(index.get, chain.from_iterable(graph.edges())), np.int64)
    return LabelledGraph(list(index), distinct_links(ends.reshape(-1, 2), len(index)))


def read_graph_for_model(graph: Any, notify: Notify, *, may_draw_types: bool) -> LabelledGraph:
    """Weights of zero or less count, and `type` and `beta` come first: users' seeds rest on it."""
    raw, weights = _contents(graph)
    rules = own_rules(
        rule_columns(_SOURCE, raw.attributes, notify), lambda k: f"node {raw.nodes[k]!r}"
    )
    read = LabelledGraph(raw.nodes, _links_for_model(raw, weights, notify), traits=rules)
    own = {name: raw.attributes[name] for name in {"type", "beta"} & raw.attributes.keys()}
    found = traits_in(_SOURCE, raw.attributes, TraitOptions())
    found.pop("block", None)
    if traits := own or ({} if may_draw_types else found):
        table = NodeTable(_SOURCE, raw.nodes, traits, lambda k: f"node {raw.nodes[k]!r}", traits)
        types, beta = node_traits(table)
        read = replace(read, types=types, own_beta=beta)
    if any(column is not traits.get(name) for name, column in found.items()):
        notify(
            "compare and studies would take types or rationalities from an attribute that the "
            "model does not read; give the nodes the attribute 'type' or 'beta' to get the same"
        )
    return read


def _links_for_model(raw: RawNetwork, weights: list[object], notify: Notify) -> Ints:
    """Every edge is a link, unless its weight is missing while that of another is not."""
    given = np.array([type(weight) is int or not is_missing(weight) for weight in weights], bool)
    if not given.any():
        return distinct_links(raw.ends, len(raw.nodes))
    ends = raw.ends[given]
    if not given.all():
        notify(f"{_SOURCE}: links with a missing weight dropped: {len(given) - len(ends):,}")
    links = distinct_links(ends, len(raw.nodes))
    with suppress(InputError):  # what `compare` would refuse cannot disagree with it
        positive = raw.ends[parse_weights(weights, str) > 0]
        if extra := len(links) - len(distinct_links(positive, len(raw.nodes))):
            notify(
                f"links of weight zero or less count here, but compare and studies drop them "
                f"({extra:,} links); remove them from the graph to get the same network"
            )
    return links


def _contents(graph: Any) -> tuple[RawNetwork, list[object]]:
    if not is_networkx(graph):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    index = {node: k for k, node in enumerate(graph)}
    links = list(graph.edges(data="weight", default=1))
    ends = np.fromiter(map(index.get, chain.from_iterable(link[:2] for link in links)), np.int64)
    raw = RawNetwork(_SOURCE, list(index), ends.reshape(-1, 2), directed=graph.is_directed())
    raw.attributes = as_columns(list(graph.nodes.values()))
    return raw, [link[2] for link in links]
