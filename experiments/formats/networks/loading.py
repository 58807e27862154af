"""Load a user's network from a file, a graph, a matrix or a DataFrame, as the reading flags say."""

import csv
import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.importing.cleaning import types_and_betas
from abm.importing.contents import NodeTable, RawNetwork, TypeOptions
from abm.importing.labelled import LabelledGraph
from abm.importing.link_filter import LinkFilter, nothing_to_select_by
from abm.importing.listed_links import PLAIN_LINKS, WATCHES, LinkOptions
from abm.importing.networkx_graphs import is_networkx, read_graph
from abm.importing.node_types import with_own_types
from experiments.formats.networks import reading
from experiments.formats.networks.assembly import assemble
from experiments.formats.networks.in_memory import is_matrix, read_frame, read_matrix
from experiments.formats.networks.read_report import summary
from experiments.formats.networks.read_report import what_was_read as what_was_read
from experiments.formats.text import Notify, warn
from meanfield import InputError
from meanfield.internal import checks

if TYPE_CHECKING:
    import networkx as nx

_FILE_ONLY_KEYS = ("columns", "layout", "header")
READING_KEYS = (
    "nodes",
    *_FILE_ONLY_KEYS,
    "where",
    "encoding",
    "node_column",
    "type_column",
    "machines",
)


def read_network(
    path: str | os.PathLike[str], *, weighted: bool = False, directed: bool = False, **reading: Any
) -> "nx.Graph[Hashable]":
    """Read a network file as `graphon-abm compare` does. Notes come as warnings.

    Args:
        path: an edge list, a matrix, GraphML, GEXF, GML, Pajek, a workbook or another known format.
        weighted: give each edge its `weight`. Repeated rows add up.
        directed: return a `DiGraph` whose edges point as the file has them. A link that the file
            calls undirected becomes an edge each way.
        reading: the command's reading flags, with underscores: `nodes` (a node table), `columns`,
            `where`, `layout`, `header`, `encoding`, `node_column`, `type_column` and `machines`.

    Returns:
        A NetworkX graph without self-loops, ready for `compare`, a study or the model. Its nodes
        have a `type`, and a `beta`, where the files give them.

    Example:
        >>> with open("pair.csv", "w") as file:
        ...     print("source,target", "Ann,Bob", sep="\\n", file=file)
        >>> list(experiments.read_network("pair.csv").edges)
        [('Ann', 'Bob')]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_network takes a file name, not {type(path).__name__}")
    options = LinkOptions.checked(weighted, WATCHES if checks.flag("directed", directed) else None)
    raw, table = _read(path, reading, warn, draw_types=None, folder=Path())
    raw.accepts_direction = True
    return assemble(raw, table, warn, draw_types=None, options=options).to_networkx(options)


def is_graph_like(thing: object) -> bool:
    """Return whether `thing` is a NetworkX graph, a NumPy or SciPy matrix, or a DataFrame."""
    return is_matrix(thing) or isinstance(thing, pd.DataFrame) or is_networkx(thing)


def load_network(
    source: object,
    flags: Mapping[str, Any],
    notify: Notify,
    *,
    draw_types: bool | None,
    folder: Path = Path(),
    options: LinkOptions = PLAIN_LINKS,
) -> tuple[LabelledGraph, dict[str, Any]]:
    """Return the graph in a file or a graph-like object, and a summary for `what_was_read`.

    Relative paths start from `folder`. For `draw_types`, see `assemble`. The graph keeps all
    weights and directions; the `options` only decide what is checked and what the notes say.
    """
    raw, table = _read(source, flags, notify, draw_types=draw_types, folder=folder)
    graph = assemble(raw, table, notify, draw_types=draw_types, options=options)
    return graph, summary(raw, graph, options)


def _read(
    source: object,
    flags: Mapping[str, Any],
    notify: Notify,
    *,
    draw_types: bool | None,
    folder: Path,
) -> tuple[RawNetwork, NodeTable | None]:
    """Return the contents of the source, and the node table if the flags name one."""
    flags = _checked_flags(flags)
    type_options = TypeOptions(
        node_column=flags.get("node_column"),
        type_column=flags.get("type_column"),
        machines=flags.get("machines", ()),
    )
    if draw_types and (type_options.type_column or type_options.machines):
        raise InputError("human_share has no effect when a column gives the types")
    table = None
    if "nodes" in flags:
        table = reading.read_node_table(
            folder / flags["nodes"], notify, flags.get("encoding"), type_options
        )
    if isinstance(source, str | os.PathLike):
        raw = reading.read_network(
            folder / Path(source).expanduser(),
            table,
            notify,
            layout=flags.get("layout", "auto"),
            header=flags.get("header"),
            encoding=flags.get("encoding"),
            columns=flags.get("columns", ()),
            type_options=type_options,
            where=flags.get("where"),
        )
    else:
        raw = _read_object(source, flags)
        if not table:
            raw = with_own_types(raw, type_options)
    types_asked_for = draw_types is not None or table is not None or type_options != TypeOptions()
    if not types_asked_for:
        raw = _without_unreadable_types(raw, notify)
    return raw, table


def _read_object(source: object, flags: Mapping[str, Any]) -> RawNetwork:
    """Return the contents of a NetworkX graph, a matrix or a DataFrame."""
    if not is_graph_like(source):
        raise InputError(
            "network must be a file name or a NetworkX graph, or else an adjacency matrix or a "
            f"DataFrame of links, not {source!r:.60}"
        )
    where = flags.get("where")
    if isinstance(source, pd.DataFrame):
        if "header" in flags:
            raise InputError("header has no effect on a DataFrame; leave it out")
        return read_frame(source, flags.get("layout", "auto"), flags.get("columns", ()), where)
    if needless := flags.keys() & _FILE_ONLY_KEYS:
        kind = "a matrix" if is_matrix(source) else "a NetworkX graph"
        raise InputError(f"{min(needless)} has no effect on {kind}; leave it out")
    if not is_matrix(source):
        return read_graph(source, where)
    if where:
        raise nothing_to_select_by("the matrix")
    return read_matrix(source)


def _without_unreadable_types(raw: RawNetwork, notify: Notify) -> RawNetwork:
    """Return the network, without its node table if the types in that cannot be read."""
    if raw.table is not None:
        try:
            types_and_betas(raw.table)
        except InputError as error:
            notify(f"the nodes are left without types: {error}")
            return replace(raw, table=None)
    return raw


def load_graph(
    graph: object, notify: Notify, *, draw_types: bool | None, options: LinkOptions = PLAIN_LINKS
) -> LabelledGraph:
    """Return a graph-like object as a labelled graph, read without any flags."""
    if not is_graph_like(graph):
        raise InputError(
            "expected a NetworkX graph, an adjacency matrix or a DataFrame of links, "
            f"not {type(graph).__name__}"
        )
    return load_network(graph, {}, notify, draw_types=draw_types, options=options)[0]


def _checked_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the reading flags that are set, each checked and converted to its proper type."""
    checked: dict[str, Any] = {}
    for key, value in flags.items():
        if key not in READING_KEYS:
            raise InputError(
                f"there is no reading flag '{key}'; {checks.suggestion(key, READING_KEYS)}"
            )
        if value is None:
            continue
        if key == "header":
            if not isinstance(value, bool):
                raise InputError(f"header must be true or false, not {value!r}")
            checked[key] = value
        elif key == "nodes":
            if not isinstance(value, str | os.PathLike):
                raise InputError(f"nodes must be a file name, not {value!r:.60}")
            checked[key] = Path(value).expanduser()
        elif key == "where":
            checked[key] = LinkFilter.checked(value)
        elif key in ("columns", "machines"):
            items = value if isinstance(value, list | tuple) else next(csv.reader([str(value)]), [])
            checked[key] = tuple(str(item).strip() for item in items)
        else:
            checked[key] = str(value)
    return checked
