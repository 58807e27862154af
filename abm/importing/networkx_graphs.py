"""Read a NetworkX graph. `compare` and the model do so by slightly different rules."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from abm.importing.cleaning import Notify, cleaned, types_and_betas
from abm.importing.contents import NodeTable, RawNetwork, TraitOptions, as_columns, parse_weights
from abm.importing.labelled import LabelledGraph, distinct_links
from abm.importing.listed_links import PLAIN_LINKS, LinkOptions
from abm.importing.node_traits import parse_traits, trait_columns
from abm.importing.node_types import traits_in
from abm.importing.spelling import is_missing
from meanfield.checks import InputError, Ints

_SOURCE = "the graph"


def is_networkx(thing: object) -> bool:
    """Return whether `thing` is a NetworkX graph, without importing NetworkX."""
    return hasattr(thing, "is_multigraph")


def read_graph(graph: Any) -> RawNetwork:
    """Return the graph as if it were read from a file, with its weights and node attributes."""
    raw, weights = _network_and_weights(graph)

    def place(link: int) -> str:
        first, second = (raw.nodes[end] for end in raw.ends[link])
        return f"{_SOURCE}, edge {first!r} -- {second!r}"

    raw.set_listed_weights(parse_weights(weights, place))
    return raw


def read_links(graph: Any) -> LabelledGraph:
    """Return the nodes and links alone: every edge is a link, and attributes are ignored."""
    index = {node: k for k, node in enumerate(graph)}
    ends = np.fromiter(map(index.get, chain.from_iterable(graph.edges())), np.int64)
    return LabelledGraph(list(index), distinct_links(ends.reshape(-1, 2), len(index)))


def read_graph_for_model(
    graph: Any, notify: Notify, *, may_draw_types: bool, options: LinkOptions = PLAIN_LINKS
) -> LabelledGraph:
    """Return the graph as the model reads it, and warn where `compare` would read it otherwise.

    Unlike in `read_graph`, an edge of weight zero or less is a link. The attributes named exactly
    `type` and `beta` come first; others give the types only if these are absent and types may not
    be drawn at random. Users' seeded results depend on these rules.
    """
    raw, weights = _network_and_weights(graph)

    def place(row: int) -> str:
        return f"node {raw.nodes[row]!r}"

    traits = parse_traits(trait_columns(_SOURCE, raw.attributes, notify), place)
    if options.are_plain:
        labelled = LabelledGraph(raw.nodes, _links_for_model(raw, weights, notify), traits=traits)
    else:
        labelled = replace(cleaned(read_graph(graph), notify, options), traits=traits)
    used_by_compare = traits_in(_SOURCE, raw.attributes, TraitOptions())
    used_by_compare.pop("block", None)
    used = {name: raw.attributes[name] for name in {"type", "beta"} & raw.attributes.keys()}
    if not used and not may_draw_types:
        used = used_by_compare
    if used:
        table = NodeTable(_SOURCE, raw.nodes, columns=used, place=place, model_columns=used)
        types, beta = types_and_betas(table)
        labelled = replace(labelled, types=types, own_beta=beta)
    if any(column is not used.get(name) for name, column in used_by_compare.items()):
        notify(
            "compare and studies would take types or rationalities from an attribute that the "
            "model does not read; give the nodes the attribute 'type' or 'beta' to get the same"
        )
    return labelled


def _links_for_model(raw: RawNetwork, weights: list[object], notify: Notify) -> Ints:
    """Return every edge as a link, except those with a missing weight if others have one."""
    # Most weights are integers, and testing for that is much faster than `is_missing`.
    given = np.array([type(weight) is int or not is_missing(weight) for weight in weights], bool)
    if not given.any():
        return distinct_links(raw.ends, len(raw.nodes))
    ends = raw.ends[given]
    if not given.all():
        notify(f"{_SOURCE}: links with a missing weight dropped: {len(given) - len(ends):,}")
    links = distinct_links(ends, len(raw.nodes))
    with suppress(InputError):  # what `compare` would refuse cannot disagree with it
        positive = raw.ends[parse_weights(weights, place=str) > 0]
        if extra := len(links) - len(distinct_links(positive, len(raw.nodes))):
            notify(
                f"links of weight zero or less count here, but compare and studies drop them "
                f"({extra:,} links); remove them from the graph to get the same network"
            )
    return links


def _network_and_weights(graph: Any) -> tuple[RawNetwork, list[object]]:
    """Return the nodes, edges and node attributes, and separately the edges' unparsed weights."""
    if not is_networkx(graph):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    index = {node: k for k, node in enumerate(graph)}
    links = list(graph.edges(data="weight", default=1))
    ends = np.fromiter(map(index.get, chain.from_iterable(link[:2] for link in links)), np.int64)
    raw = RawNetwork(_SOURCE, list(index), ends.reshape(-1, 2), directed=graph.is_directed())
    raw.mutual = not graph.is_directed()
    if any("weight" in attributes for *_, attributes in graph.edges(data=True)):
        raw.weight_name = "the attribute 'weight'"
    raw.attributes = as_columns(list(graph.nodes.values()))
    return raw, [link[2] for link in links]
