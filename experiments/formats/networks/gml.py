"""GML, streamed: NetworkX needs over a gigabyte for a million links, and refuses repeated ones."""

import html
import re
import sys
from collections.abc import Iterator
from functools import lru_cache

from abm.importing.contents import NO_WEIGHT, RawNetwork
from experiments.formats.networks.raw import (
    check_size,
    declared,
    note_unused,
    unused_remarks,
    without_groups,
)
from meanfield import InputError

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_INTEGER = re.compile(r"[+-]?[0-9]{1,18}")


def read_gml(source: str, text: str) -> RawNetwork:
    nodes: dict[str, dict[str, str]] = {}
    labels: list[str] = []
    weights: list[str] = []
    graphs, directed, unused = 0, False, dict[str, bool]()
    for path, fields, position in _records(source, text):
        if path == ["graph"]:
            directed |= not graphs and fields.get("directed") == "1"
            graphs += 1
        elif graphs:
            continue
        elif path == ["graph", "edge"]:
            if "source" not in fields or "target" not in fields:
                raise _fault(source, text, position, "an edge lacks a source or a target")
            labels += (_handle(fields.pop("source")), _handle(fields.pop("target")))
            weights.append(fields.pop("weight" if "weight" in fields else "value", NO_WEIGHT))
            for name, value in fields.items():
                note_unused(unused, name, value)
            if not len(weights) % 100_000:
                check_size(source, len(nodes), len(weights))
        elif path == ["graph", "node"]:
            if "id" not in fields or _handle(fields["id"]) in nodes:
                raise _fault(source, text, position, "a node has no id, or that of another")
            node = _handle(fields.pop("id"))
            nodes[node] = fields
    raw = declared(source, nodes, labels, weights)
    raw = without_groups(raw, {node for node, own in nodes.items() if own.get("isGroup") == "1"})
    # In GML the id is only a handle, and the label is the node's name.
    raw.nodes, raw.aliases, raw.directed = raw.aliases or raw.nodes, raw.nodes, directed
    raw.remarks += unused_remarks(unused)
    if graphs > 1:
        raw.remarks.append(f"the file holds {graphs} graphs; the first was taken")
    return raw


def _records(source: str, text: str) -> Iterator[tuple[list[str], dict[str, str], int]]:
    """Each bracketed list as it closes: the keys that lead to it, its plain values, and where."""
    path: list[str] = []
    records: list[dict[str, str]] = [{}]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if token == '"':
            raise _fault(source, text, match.start(), "unmatched quotation mark")
        if key is None and token == "]" and path:
            yield path, records.pop(), match.start()
            path.pop()
        elif key is None and token[0] not in '[]"':
            key = token
        elif key is None or token == "]":
            raise _fault(source, text, match.start(), f"{token[:20]!r} is out of place")
        elif token == "[":
            path.append(key)
            records.append({})
            key = None
        else:
            records[-1][sys.intern(key)] = html.unescape(token[1:-1]) if token[0] == '"' else token
            key = None
    if path:
        raise _fault(source, text, len(text), "the file ends before its brackets close")


@lru_cache(maxsize=1 << 18)
def _handle(word: str) -> str:
    return sys.intern(str(int(word)) if _INTEGER.fullmatch(word) else word)


def _fault(source: str, text: str, position: int, cause: str) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(f"{source}, line {line}: cannot be read as a network in GML: {cause}")
