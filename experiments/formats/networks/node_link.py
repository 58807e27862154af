"""Read JSON with nodes and links, as NetworkX, D3, Cytoscape and graphology write it."""

import json
import sys
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abm.importing.contents import RawNetwork, as_columns
from abm.importing.link_filter import LinkFilter
from abm.importing.weight_values import NO_WEIGHT
from experiments.formats.networks.raw import check_size, declared, note_unused, report_unused
from meanfield import InputError

_END_KEYS = (("source", "target"), ("from", "to"))
_ID_KEYS = ("id", "key", "name", "label")


class _Link(NamedTuple):
    """A link, with its values as the JSON gives them."""

    source: Any
    target: Any
    weight: Any
    weight_key: str  # empty if it states no weight
    directed: bool | None  # None if it does not say
    attributes: dict[str, Any] | None  # only for a filter


def read_json(source: str, text: str, where: LinkFilter | None = None) -> RawNetwork:
    """Return the first graph in a JSON text, with its links' attributes if `where` is given."""
    check_size(source, 0, text.count('"target"'))
    unused: dict[str, bool] = {}
    try:
        content = json.loads(text, object_hook=partial(_compact, unused, where is not None))
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        content = None
    remarks: list[str] = []
    listed_nodes, links, directed = _find_graph(content, remarks)
    if links is None or not all(isinstance(link, _Link) for link in links):
        raise InputError(
            f"{source}: this JSON is not a network of 'nodes' and 'links' (or 'edges'), each link "
            "with a source and a target; save it as node-link JSON, GraphML or CSV"
        )
    ends = [end for link in links for end in (link.source, link.target)]
    records = [node if isinstance(node, dict) else {"id": node} for node in listed_nodes]
    names = _node_names(records)
    known = set(names)
    labels = list(map(_label, ends))
    if not known.issuperset(labels) and _are_positions(ends, len(names)):
        remarks.append("the links give their nodes by position, counting from 0")
        if len(known) < len(names):
            names = [str(position) for position in range(len(names))]
        labels = [names[end] for end in ends]
    nodes = dict(zip(names, records, strict=True)) or {label: {} for label in labels}
    weight_keys = {link.weight_key for link in links} - {""}
    raw = declared(source, nodes, labels, [_weight(link.weight) for link in links], weight_keys)
    stated = [directed if link.directed is None else link.directed for link in links]
    raw.directed = True in stated
    raw.mutual = np.array([is_directed is False for is_directed in stated], bool)
    if where:
        raw.link_attributes = as_columns([link.attributes for link in links])
    report_unused(raw, unused, where)
    raw.remarks += remarks
    return raw


def _node_names(records: list[dict[str, Any]]) -> list[str]:
    """Return the nodes' values of the first id key that all have, or else their positions."""
    for key in _ID_KEYS:
        if all(key in record for record in records):
            return [_label(record[key]) for record in records]
    return [str(position) for position in range(len(records))]


def _are_positions(ends: list[Any], node_count: int) -> bool:
    return all(type(end) is int and 0 <= end < node_count for end in ends)


def _compact(unused: dict[str, bool], keep_attributes: bool, record: dict[str, Any]) -> Any:
    """Return a JSON object with its nested attributes flattened, or a `_Link` if it is a link.

    The parser calls this for each object as soon as it is read, which saves much memory.
    """
    if isinstance(record.get("data"), _Link):
        return record["data"]
    for name in ("data", "attributes", "metadata"):
        if isinstance(record.get(name), dict) and not {"elements", "nodes"} & record.keys():
            nested = record.pop(name)
            record = nested | record
    for source_key, target_key in _END_KEYS:
        if source_key in record and target_key in record:
            weight_key = "weight" if "weight" in record else "value"
            for name, value in record.items():
                if name not in (source_key, target_key, weight_key):
                    note_unused(unused, name, value)
            return _Link(
                _end_id(record[source_key]),
                _end_id(record[target_key]),
                record.get(weight_key, NO_WEIGHT),
                weight_key if weight_key in record else "",
                _says_directed(record),
                record if keep_attributes else None,
            )
    return record


def _says_directed(record: dict[str, Any]) -> bool | None:
    """Return whether a link or a graph says that it is directed, or None if it does not say."""
    if type(record.get("directed")) is bool:
        return bool(record["directed"])
    # The other two ways are graphology's.
    if record.get("undirected") is True:
        return False
    options = record.get("options")
    if type(options) is dict and options.get("type") in ("directed", "undirected", "mixed"):
        return bool(options["type"] != "undirected")
    return None


def _end_id(end: Any) -> Any:
    """Return the id at one end of a link, where D3 may have put the whole node."""
    if isinstance(end, dict):
        end = end.get("id")
    return sys.intern(end) if isinstance(end, str) else end


def _find_graph(
    content: Any, remarks: list[str]
) -> tuple[list[Any], list[Any] | None, bool | None]:
    """Return the nodes, the links (None if there is no list of them), and `_says_directed`."""
    if isinstance(content, list):
        found = [item for item in content if isinstance(item, _Link)]
        return [item for item in content if isinstance(item, dict)], found or None, None
    if not isinstance(content, dict):
        return [], None, None
    graphs = content.get("graphs")
    if isinstance(graphs, list) and graphs:
        remarks.append(f"the file holds {len(graphs)} graphs; the first was taken")
        return _find_graph(graphs[0], remarks)
    nodes = content.get("nodes", [])
    links = content.get("links", content.get("edges"))
    if isinstance(nodes, dict):
        nodes = [
            {**fields, "id": name} if isinstance(fields, dict) else {"id": name}
            for name, fields in nodes.items()
        ]
    if isinstance(links, list) and isinstance(nodes, list):
        return nodes, links, _says_directed(content)
    nodes, links, directed = _find_graph(content.get("elements", content.get("graph")), remarks)
    return nodes, links, _says_directed(content) if directed is None else directed


def _weight(value: object) -> object:
    """Return a JSON value for `parse_weights`: a number as it is, and anything else as text."""
    return value if type(value) in (int, float) else str(value)


def _label(value: object) -> str:
    """Return a JSON value as text, so that 7, 7.0 and "7" agree."""
    return sys.intern(str(int(value) if isinstance(value, float) and value.is_integer() else value))
