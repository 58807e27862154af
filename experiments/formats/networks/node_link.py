"""JSON with nodes and links, as NetworkX, D3, Cytoscape and graphology write it."""

import json
import sys
from functools import partial
from typing import Any, NamedTuple

from abm.importing.contents import NO_WEIGHT, RawNetwork
from experiments.formats.networks.raw import check_size, declared, note_unused, unused_remarks
from meanfield import InputError

_ENDS = (("source", "target"), ("from", "to"))
_IDS = ("id", "key", "name", "label")


class _Link(NamedTuple):
    first: Any
    second: Any
    weight: Any


def read_json(source: str, text: str) -> RawNetwork:
    check_size(source, 0, text.count('"target"'))
    unused: dict[str, bool] = {}
    try:
        content = json.loads(text, object_hook=partial(_compact, unused))
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (RecursionError, ValueError):
        content = None
    remarks = unused_remarks(unused)
    listed, links, directed = _parts(content, remarks)
    if links is None or not all(isinstance(link, _Link) for link in links):
        raise InputError(
            f"{source}: this JSON is not a network of 'nodes' and 'links' (or 'edges'), each link "
            "with a source and a target; save it as node-link JSON, GraphML or CSV"
        )
    ends = [end for link in links for end in link[:2]]
    records = [node if isinstance(node, dict) else {"id": node} for node in listed]
    key = next((name for name in _IDS if all(name in record for record in records)), None)
    names = [_label(record[key]) if key else str(k) for k, record in enumerate(records)]
    labels, known = list(map(_label, ends)), set(names)
    if not known.issuperset(labels) and all(type(e) is int and 0 <= e < len(names) for e in ends):
        remarks.append("the links give their nodes by position, counting from 0")
        names = names if len(known) == len(names) else list(map(str, range(len(names))))
        labels = [names[end] for end in ends]
    nodes = dict(zip(names, records, strict=True)) or {label: {} for label in labels}
    raw = declared(source, nodes, labels, [_label(link.weight) for link in links])
    raw.directed = directed
    raw.remarks += remarks
    return raw


def _compact(unused: dict[str, bool], record: dict[str, Any]) -> Any:
    """A link shrinks to a tuple as soon as it is parsed, and nested attributes are raised."""
    if isinstance(record.get("data"), _Link):
        return record["data"]
    for name in ("data", "attributes", "metadata"):
        if isinstance(record.get(name), dict) and not {"elements", "nodes"} & record.keys():
            record = record.pop(name) | record
    for first, second in _ENDS:
        if first in record and second in record:
            ends = (
                end.get("id") if isinstance(end, dict) else end
                for end in map(record.get, (first, second))
            )
            one, other = (sys.intern(end) if isinstance(end, str) else end for end in ends)
            for name in record.keys() - {
                first,
                second,
                "weight" if "weight" in record else "value",
            }:
                note_unused(unused, name, record[name])
            return _Link(one, other, record.get("weight", record.get("value", NO_WEIGHT)))
    return record


def _parts(content: Any, remarks: list[str]) -> tuple[list[Any], list[Any] | None, bool]:
    """The nodes, the links if there are any such, and whether they are directed."""
    if isinstance(content, list):
        found = [item for item in content if isinstance(item, _Link)]
        return [item for item in content if isinstance(item, dict)], found or None, False
    if not isinstance(content, dict):
        return [], None, False
    if isinstance(graphs := content.get("graphs"), list) and graphs:
        remarks.append(f"the file holds {len(graphs)} graphs; the first was taken")
        return _parts(graphs[0], remarks)
    nodes, links = content.get("nodes", []), content.get("links", content.get("edges"))
    if isinstance(nodes, dict):
        nodes = [{**(own if isinstance(own, dict) else {}), "id": k} for k, own in nodes.items()]
    if isinstance(links, list) and isinstance(nodes, list):
        return nodes, links, content.get("directed") is True
    return _parts(content.get("elements", content.get("graph")), remarks)


def _label(value: object) -> str:
    return sys.intern(str(int(value) if isinstance(value, float) and value.is_integer() else value))
