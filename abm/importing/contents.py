"""What a graph or a network file holds, before it is cleaned."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from abm.importing.spelling import MISSING, as_number, is_null
from meanfield.checks import Floats, InputError, Ints

MAX_CELLS = 30_000_000
NO_WEIGHT = "1"  # stands in where a link has no weight at all, as against a missing one
_WEIGHT_WORDS = dict.fromkeys(MISSING, np.nan) | {"true": 1, "yes": 1, "false": 0, "no": 0}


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
    spare_names: list[str] = field(default_factory=list)  # columns that might match by chance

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
    weights: Floats | None = None  # NaN where one is missing
    lines: Ints | None = None  # (E,) where each link stands in the file
    directed: bool = False
    numbered: bool = False  # the file has no labels, only positions
    aliases: Sequence[Hashable] | None = None  # second names, such as Gephi's labels
    attributes: dict[str, list[Any]] = field(default_factory=dict)  # of the nodes, in their order
    table: NodeTable | None = None  # if those give types
    format: str = ""
    remarks: list[str] = field(default_factory=list)
    # In a table of links: the columns of the ends and of any weight, all names, and the first link.
    chosen: tuple[int, ...] = ()
    column_names: Sequence[str] = ()
    first_row: int = 0

    def set_listed_weights(self, weights: Floats) -> None:
        """For a list of links. If every weight is missing, the network is simply unweighted."""
        if len(weights) and np.isnan(weights).all():
            self.remarks.append("every weight is missing, so all the links were kept")
            weights = np.ones(len(weights))
        self.weights = weights

    def column(self, k: int) -> str:
        named = self.column_names[k:] and self.column_names[k]
        return f"{k + 1} ({self.column_names[k]})" if named else str(k + 1)

    @property
    def columns(self) -> str:
        shown = list(map(self.column, self.chosen))
        return ", weight ".join([" and ".join(shown[:2]), *shown[2:]])


def as_columns(records: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """A null value, such as None or NaN, is the same as no value. Both become ""."""
    names = list(dict.fromkeys(name for record in records for name in record))
    columns = {}
    for name in names[: max(MAX_CELLS // max(len(records), 1), 1)]:
        values = [record.get(name) for record in records]
        given = [value is not None and not is_null(value) for value in values]
        if any(given):
            columns[str(name)] = [v if has else "" for v, has in zip(values, given, strict=True)]
    return columns


def parse_weights(values: Sequence[Any], place: Callable[[int], str]) -> Floats:
    """With NaN for an empty cell, an NA and the like."""
    listed = values if isinstance(values, pd.Series) else np.fromiter(values, object, len(values))
    try:
        codes, distinct = pd.factorize(listed, use_na_sentinel=False)
    except TypeError:  # a list or an array cannot be hashed, but its text can
        return parse_weights(list(map(str, values)), place)
    numbers = [
        _WEIGHT_WORDS.get(str(value).strip().lower(), as_number(value)) for value in distinct
    ]
    if None in numbers:
        bad = numbers.index(None)
        where = place(int(np.argmax(codes == bad)))
        raise InputError(f"{where}: the weight {distinct[bad]!r} is not a number")
    return np.asarray(np.array(numbers, np.float64)[codes])
