"""Load a user's network from a file or from NetworkX, as the reading flags say."""

import csv
import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abm.importing.cleaning import types_and_betas
from abm.importing.contents import RawNetwork, TraitOptions
from abm.importing.labelled import LabelledGraph
from abm.importing.listed_links import PLAIN_LINKS, LinkOptions
from abm.importing.networkx_graphs import is_networkx, read_graph
from abm.importing.node_types import with_own_types
from experiments.formats.networks import reading
from experiments.formats.networks.assembly import assemble
from experiments.formats.text import Notify, warn
from meanfield import InputError
from meanfield.internal import checks

if TYPE_CHECKING:
    import networkx as nx

_FILE_ONLY_KEYS = ("columns", "layout", "header")
READING_KEYS = ("nodes", *_FILE_ONLY_KEYS, "encoding", "node_column", "type_column", "machines")


def read_network(path: str | os.PathLike[str], **reading: Any) -> "nx.Graph[Hashable]":
    """Read a network file as `graphon-abm compare` does. Notes come as warnings.

    Args:
        path: an edge list, a matrix, GraphML, GEXF, GML, Pajek, a workbook or another known format.
        reading: the command's reading flags, with underscores: `nodes` (a node table), `columns`,
            `layout`, `header`, `encoding`, `node_column`, `type_column` and `machines`.

    Returns:
        A simple, undirected NetworkX graph, ready for `compare`, a study or the model. Its nodes
        have a `type`, and a `beta`, where the files give them.

    Example:
        >>> with open("pair.csv", "w") as file:
        ...     print("source,target", "Ann,Bob", sep="\\n", file=file)
        >>> list(experiments.read_network("pair.csv").edges)
        [('Ann', 'Bob')]
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_network takes a file name, not {type(path).__name__}")
    graph, _ = load_network(path, reading, warn, draw_types=None)
    return graph.to_networkx()


def load_network(
    source: object,
    flags: Mapping[str, Any],
    notify: Notify,
    *,
    draw_types: bool | None,
    folder: Path = Path(),
    options: LinkOptions = PLAIN_LINKS,
) -> tuple[LabelledGraph, dict[str, Any]]:
    """Return the graph in a file or a NetworkX graph, and a summary for `what_was_read`.

    Relative paths start from `folder`. For `draw_types`, see `assemble`. The graph keeps all
    weights and directions; the `options` only decide what is checked and what the notes say.
    """
    flags = _checked_flags(flags)
    type_options = TraitOptions(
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
        )
    elif not is_networkx(source):
        raise InputError(f"network must be a file name or a NetworkX graph, not {source!r:.60}")
    elif needless := flags.keys() & _FILE_ONLY_KEYS:
        raise InputError(f"{min(needless)} has no effect on a NetworkX graph; leave it out")
    else:
        raw = read_graph(source) if table else with_own_types(read_graph(source), type_options)
    types_asked_for = draw_types is not None or table is not None or type_options != TraitOptions()
    if not types_asked_for:
        raw = _without_unreadable_types(raw, notify)
    graph = assemble(raw, table, notify, draw_types=draw_types, options=options)
    return graph, {
        "source": raw.source,
        "format": raw.format,
        "columns": raw.columns or None,
        "first_link": [str(raw.nodes[end]) for end in raw.ends[:1].ravel().tolist()],
        "nodes": len(graph.nodes),
        "links": len(graph.ends),
    }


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
    """Return a NetworkX graph as a labelled graph, read without any flags."""
    if not is_networkx(graph):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    return load_network(graph, {}, notify, draw_types=draw_types, options=options)[0]


def what_was_read(taken: Mapping[str, Any]) -> str:
    """Return a sentence for the user from the summary that `load_network` gives."""
    columns = f", columns {taken['columns']}" if taken["columns"] else ""
    return (
        f"read {taken['source']} as {taken['format']}{columns}: {taken['nodes']:,} nodes and "
        f"{taken['links']:,} links; the first link is {' -- '.join(taken['first_link']) or 'none'}"
        "; every link counts both ways"
    )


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
        elif key in ("columns", "machines"):
            items = value if isinstance(value, list | tuple) else next(csv.reader([str(value)]), [])
            checked[key] = tuple(str(item).strip() for item in items)
        else:
            checked[key] = str(value)
    return checked
