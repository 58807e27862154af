"""The contents of a graph, a network file or a node table, before they are cleaned."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.importing.spelling import is_null
from meanfield.checks import Floats, Ints

MAX_CELLS = 30_000_000


@dataclass(frozen=True)
class TypeOptions:
    """The user's flags that say how to find the labels and the types of the nodes.

    Attributes:
        node_column: the column or attribute that holds the labels.
        type_column: the column or attribute that tells humans from machines.
        machines: the values in that column that mean a machine.
    """

    node_column: str | None = None
    type_column: str | None = None
    machines: tuple[str, ...] = ()


@dataclass
class NodeTable:
    """A table with one row per node.

    Attributes:
        source: the name of the file or graph, for messages.
        nodes: the label of each row's node.
        columns: all columns, under the file's own names.
        place: a function that says where a row is in the file, for messages.
        model_columns: the columns that the model reads, under the model's names: `type`, `beta`
            and `block`, and also the traits once the table is joined to a network.
        other_names: the names of other columns by which the links may refer to the nodes.
        doubtful: the rows that may be a header or a comment. They count only if the network has
            their node.
        spare_names: the names of further columns that tell the nodes apart, but that might match
            the labels in the links only by chance.
    """

    source: str
    nodes: Sequence[Hashable]
    columns: dict[str, list[Any]]
    place: Callable[[int], str]
    model_columns: dict[str, list[Any]] = field(default_factory=dict)
    other_names: list[str] = field(default_factory=list)
    doubtful: Collection[int] = ()
    spare_names: list[str] = field(default_factory=list)

    def only(self, rows: Sequence[int]) -> "NodeTable":
        """Return the table of the given rows. `columns` is left whole, for messages."""
        return NodeTable(
            self.source,
            [self.nodes[row] for row in rows],
            self.columns,
            lambda row: self.place(rows[row]),
            {name: [column[row] for row in rows] for name, column in self.model_columns.items()},
        )


@dataclass
class RawNetwork:
    """A network as its source lists it, with any self-loops, repeated links and weights.

    Attributes:
        source: the name of the file or graph, for messages.
        nodes: the labels of the nodes.
        ends: the two ends of each link, as an (E, 2) array of indices into `nodes`.
        weights: the weight of each link, or NaN where it is missing.
        lines: the line of the file on which each link stands.
        directed: whether the source says that its links are directed.
        mutual: whether the source says of each link, or of all alike, that it has no direction.
        weight_name: where the weights stood, such as "the attribute 'weight'"; empty if nowhere.
        weight_advice: what else might be the weight, and how to ask for it, if anything might.
        weight_doubt: why the weights' sizes cannot be trusted, though their signs can; or empty.
        accepts_direction: whether a direction may be given even if every link is mutual. It may
            for a symmetric matrix, which says of each pair that both respond.
        link_attributes: the attributes of the links, as columns, if links are to be chosen by them.
        numbered: whether the file has no labels, so that nodes are known only by position.
        aliases: a second name for each node, such as Gephi's label.
        attributes: the attributes of the nodes, as columns in the order of `nodes`.
        table: the node table that gives the types, if there is one.
        format: the name of the file's format.
        remarks: notes for the user on how the file was read.
        chosen: in a table of links, the indices of the columns of the two ends, followed by that
            of the weight if there is one.
        column_names: in a table of links, the names in the header.
        first_row: in a table of links, the index of the row that holds the first link.
    """

    source: str
    nodes: Sequence[Hashable]
    ends: Ints
    weights: Floats | None = None
    lines: Ints | None = None
    directed: bool = False
    mutual: NDArray[np.bool_] | bool = False
    weight_name: str = ""
    weight_advice: str = ""
    weight_doubt: str = ""
    accepts_direction: bool = False
    link_attributes: dict[str, list[Any]] = field(default_factory=dict)
    numbered: bool = False
    aliases: Sequence[Hashable] | None = None
    attributes: dict[str, list[Any]] = field(default_factory=dict)
    table: NodeTable | None = None
    format: str = ""
    remarks: list[str] = field(default_factory=list)
    chosen: tuple[int, ...] = ()
    column_names: Sequence[str] = ()
    first_row: int = 0

    def set_listed_weights(self, weights: Floats, name: str) -> None:
        """Set the weights of a list of links. If all are missing, the network is unweighted."""
        if len(weights) and np.isnan(weights).all():
            self.remarks.append("every weight is missing, so all the links were kept")
            weights, name = np.ones(len(weights)), ""
        self.weights, self.weight_name = weights, name

    def keep_links(self, kept: NDArray[np.bool_]) -> None:
        """Drop the links that are not `kept`, with all that is known of them."""
        self.ends = self.ends[kept]
        if self.weights is not None:
            self.weights = self.weights[kept]
        if self.lines is not None:
            self.lines = self.lines[kept]
        if isinstance(self.mutual, np.ndarray):
            self.mutual = self.mutual[kept]
        self.link_attributes = {
            name: list(compress(values, kept)) for name, values in self.link_attributes.items()
        }

    def column(self, k: int) -> str:
        """Return the column with index `k` as a message names it, such as "3 (weight)"."""
        named = k < len(self.column_names) and self.column_names[k]
        return f"{k + 1} ({self.column_names[k]})" if named else str(k + 1)

    @property
    def columns(self) -> str:
        """The chosen columns as a message names them, such as "1 and 2, weight 3"."""
        shown = list(map(self.column, self.chosen))
        ends = " and ".join(shown[:2])
        return f"{ends}, weight {shown[2]}" if len(shown) > 2 else ends


def as_columns(records: Sequence[Mapping[Any, Any]]) -> dict[str, list[Any]]:
    """Return one column per key of the records, leaving out keys that never have a value.

    An absent value and a null one, such as None or NaN, both become "". Columns beyond
    `MAX_CELLS` cells in all are dropped.
    """
    names = list(dict.fromkeys(name for record in records for name in record))
    columns = {}
    max_columns = max(MAX_CELLS // max(len(records), 1), 1)
    for name in names[:max_columns]:
        values = [record.get(name) for record in records]
        given = [value is not None and not is_null(value) for value in values]
        if any(given):
            columns[str(name)] = [v if has else "" for v, has in zip(values, given, strict=True)]
    return columns
