"""What any network file comes down to, before it is cleaned."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd

from meanfield import InputError
from meanfield.internal import Floats, Ints

MAX_LINKS = MAX_NODES = 5_000_000
MAX_FILE_BYTES = 256_000_000
MAX_CELLS = 30_000_000
MISSING = ("", "na", "nan", "n/a", "#n/a", "null", "none", "<na>")

_NUMBER = re.compile(r"[+\-−]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")


@dataclass(frozen=True)
class TraitOptions:
    """What the user said of the nodes' columns or attributes."""

    node_column: str | None = None
    type_column: str | None = None
    machines: tuple[str, ...] = ()


@dataclass
class NodeTable:
    """Nodes and their `columns`, under the file's own names; `place` says where a row stands."""

    source: str
    nodes: Sequence[Hashable]
    columns: dict[str, list[Any]]
    place: Callable[[int], str]
    traits: dict[str, list[Any]] = field(default_factory=dict)  # of type, beta and block
    other_names: list[str] = field(default_factory=list)  # columns that links may use instead
    doubtful: Collection[int] = ()  # rows that count only if the network has their node

    def only(self, rows: Sequence[int]) -> "NodeTable":
        return NodeTable(
            self.source,
            [self.nodes[row] for row in rows],
            self.columns,
            lambda row: self.place(rows[row]),
            {name: [column[row] for row in rows] for name, column in self.traits.items()},
        )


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
    attributes: dict[str, list[Any]] = field(default_factory=dict)  # of the nodes, in their order
    table: NodeTable | None = None  # if those give types
    format: str = ""
    columns: str = ""  # which gave the ends, in a table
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
    raw.attributes = as_columns([graph.nodes[node] for node in graph])
    return raw


def declared(
    source: str,
    nodes: Mapping[Any, Mapping[str, Any]],
    labels: Sequence[Hashable],
    weights: Sequence[Any],
) -> RawNetwork:
    """A network whose format lists all its `nodes`, each with its attributes."""
    raw = from_pairs(source, list(nodes), labels)
    if len(raw.nodes) > len(nodes):
        raise InputError(f"{source}: a link names {raw.nodes[len(nodes)]!r}, which is no node")
    raw.weights = parse_weights(weights, lambda k: f"{source}, edge {k + 1}")
    raw.attributes = as_columns(list(nodes.values()))
    for name in ("label", "name"):
        names = list(map(str, raw.attributes.get(name, [""])))
        if all(names) and len(set(names)) == len(nodes):
            raw.aliases = names
            break
    return raw


def without_groups(raw: RawNetwork, groups: Collection[Hashable]) -> RawNetwork:
    """A box drawn around some nodes is no agent."""
    if not groups:
        return raw
    kept = np.array([node not in groups for node in raw.nodes])
    links = kept[raw.ends].all(axis=1)
    raw.remarks.append(f"groups left out: {len(groups)}; links to them dropped: {(~links).sum()}")
    assert raw.weights is not None
    raw.ends, raw.weights = (np.cumsum(kept) - 1)[raw.ends[links]], raw.weights[links]
    raw.nodes = list(compress(raw.nodes, kept))
    raw.attributes = {name: list(compress(v, kept)) for name, v in raw.attributes.items()}
    names = list(map(str, raw.attributes.get("label", [""])))
    raw.aliases = names if all(names) and len(set(names)) == len(raw.nodes) else None
    return raw


def as_columns(records: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    names = list(dict.fromkeys(name for record in records for name in record))
    columns = names[: max(MAX_CELLS // max(len(records), 1), 1)]
    return {str(name): [record.get(name, "") for record in records] for name in columns}


def whole_number(word: str) -> int | None:
    return int(word) if word.isascii() and word.isdigit() and len(word) < 19 else None


def some_of(values: Iterable[object], most: int = 8) -> str:
    """The first few distinct values, for a message."""
    distinct = list(dict.fromkeys(map(str, values)))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(repr(value[:30]) for value in distinct[:most]) + more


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


def parse_weights(values: Sequence[Any], place: Callable[[int], str], missing: float = 1) -> Floats:
    """A link that is listed without a weight is a link; a matrix has `missing` 0."""
    codes, distinct = pd.factorize(np.fromiter(values, object, len(values)), use_na_sentinel=False)
    words = dict.fromkeys(MISSING, missing) | {"true": 1.0, "false": 0.0}
    numbers = [words.get(str(value).strip().lower(), as_number(value)) for value in distinct]
    if None in numbers:
        bad = numbers.index(None)
        where = place(int(np.argmax(codes == bad)))
        raise InputError(f"{where}: the weight {distinct[bad]!r} is not a number")
    return np.asarray(np.array(numbers, np.float64)[codes])


def two_modes(first: int, second: int) -> str:
    return f"a two-mode network: both its {first:,} rows and its {second:,} columns became agents"


def listing(columns: Mapping[str, list[Any]]) -> str:
    shown = islice(columns.items(), 12)
    return "; ".join(f"{name or '(no name)'}: {some_of(values, 4)}" for name, values in shown)
