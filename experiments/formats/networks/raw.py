"""What any network file comes down to, before it is cleaned."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from meanfield import InputError
from meanfield.internal import Floats, Ints

MAX_LINKS = MAX_NODES = 5_000_000
MAX_FILE_BYTES = 256_000_000
ATTRIBUTES = ("type", "beta", "block")

_NUMBER = re.compile(r"[+\-−]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


@dataclass
class NodeTable:
    """Nodes with those of `ATTRIBUTES` that are given; `place` says where a row stands."""

    source: str
    nodes: Sequence[Hashable]
    columns: dict[str, list[Any]]
    place: Callable[[int], str]


@dataclass
class RawNetwork:
    source: str
    nodes: Sequence[Hashable]
    ends: Ints  # (E, 2) indices into `nodes`
    weights: Floats | None = None
    lines: Ints | None = None  # (E,) where each link stands in the file
    directed: bool = False
    numbered: bool = False  # the file has no labels, only positions
    aliases: Sequence[Hashable] | None = None  # second names, such as Gephi's labels
    table: NodeTable | None = None
    remarks: list[str] = field(default_factory=list)


def from_pairs(source: str, known: Sequence[Hashable], labels: Sequence[Hashable]) -> RawNetwork:
    """`labels` holds each link's two ends in turn; `known` nodes come first, linked or not."""
    check_size(source, len(known), len(labels) // 2)
    everything = np.fromiter((*known, *labels), object, len(known) + len(labels))
    codes, nodes = pd.factorize(everything, use_na_sentinel=False)
    check_size(source, len(nodes), 0)
    return RawNetwork(source, nodes.tolist(), codes[len(known) :].reshape(-1, 2))


def from_networkx(graph: Any) -> RawNetwork:
    source = "the graph"
    if not hasattr(graph, "is_multigraph"):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    links = list(graph.edges(data="weight", default=1))
    raw = from_pairs(source, list(graph), [end for link in links for end in link[:2]])
    raw.weights = parse_weights([link[2] for link in links], lambda _: source)
    raw.directed = graph.is_directed()
    raw.table = table_of(source, list(graph), [graph.nodes[node] for node in graph])
    return raw


def table_of(
    source: str, nodes: Sequence[Hashable], attributes: Sequence[Mapping[Any, Any]]
) -> NodeTable | None:
    lowered = [{str(key).lower(): value for key, value in found.items()} for found in attributes]
    present = [name for name in ATTRIBUTES if any(name in found for found in lowered)]
    if not {"type", "beta"} & set(present):
        return None
    columns = {name: [found.get(name, "") for found in lowered] for name in present}
    return NodeTable(source, nodes, columns, lambda row: f"{source}, node {nodes[row]!r}")


def check_size(source: str, nodes: int, links: int) -> None:
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
        if count > limit:
            raise InputError(f"{source}: {count:,} {what} are more than the limit of {limit:,}")


def as_number(value: object) -> float | None:
    """With a decimal point or a decimal comma; None if it is no finite number."""
    text = str(value).strip()
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", ".").replace("−", "-"))
    return number if np.isfinite(number) else None


def parse_weights(values: Sequence[Any], place: Callable[[int], str]) -> Floats:
    """A blank weight counts as 1."""
    codes, distinct = pd.factorize(np.fromiter(values, object, len(values)), use_na_sentinel=False)
    words = {"": 1.0, "true": 1.0, "false": 0.0}
    numbers = [words.get(str(value).strip().lower(), as_number(value)) for value in distinct]
    if None in numbers:
        bad = numbers.index(None)
        where = place(int(np.argmax(codes == bad)))
        raise InputError(f"{where}: the weight {distinct[bad]!r} is not a number")
    return np.asarray(np.array(numbers, np.float64)[codes])
