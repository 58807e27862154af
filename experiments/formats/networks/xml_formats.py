"""GraphML and GEXF, streamed: NetworkX needs over a gigabyte for a million links in either.

Namespaces are ignored, and so is the type of every attribute, as only a few are ever used.
"""

import math
import re
import sys
from typing import NamedTuple
from xml.parsers import expat

from abm.importing.contents import NO_WEIGHT, RawNetwork
from abm.importing.spelling import as_number
from experiments.formats.networks.raw import (
    check_size,
    declared,
    note_unused,
    unused_remarks,
    without_groups,
)
from meanfield import InputError

_CHUNK = 1 << 20


def read_xml(source: str, text: str) -> RawNetwork:
    check_size(source, text.count("<node "), text.count("<edge "))
    reader, parser = _Reader(source), expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.characters
    try:
        # The text is decoded already, whatever encoding the declaration claims.
        parser.Parse(re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text[:_CHUNK]).encode())
        for start in range(_CHUNK, len(text), _CHUNK):
            parser.Parse(text[start : start + _CHUNK].encode())
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid XML ({error})") from None
    return reader.network()


class _Key(NamedTuple):
    owner: str  # "node", "edge" or "all"
    name: str


class _Reader:
    def __init__(self, source: str) -> None:
        self.source, self.kind, self.graphs, self.directed = source, "", 0, False
        self.keys: dict[tuple[str, str], _Key] = {}
        self.defaults: dict[_Key, str] = {}
        self.nodes: dict[str, dict[str, str]] = {}
        self.labels: list[str] = []
        self.weights: list[str | None] = []
        self.containers: set[str] = set()
        self.boxes: set[str] = set()
        self.unused: dict[str, bool] = {}
        self._path: list[str] = []
        self._open_nodes: list[str] = []
        self._class, self._key = "node", _Key("", "")
        self._text: list[str] | None = None
        self._ignored_from = math.inf

    def start(self, tag: str, found: dict[str, str]) -> None:
        name, parent = tag.rpartition(":")[2], self._path[-1] if self._path else ""
        self._path.append(name)
        if not parent:
            self.kind = name.lower()
            if self.kind not in ("graphml", "gexf"):
                raise InputError(
                    f"{self.source}: the XML is neither GraphML nor GEXF, but <{name}>; "
                    "export the network as GraphML"
                )
        elif name == "NodeLabel" and self._open_nodes and self.graphs == 1:
            self._text = []  # yEd keeps the name among the drawing instructions
        elif len(self._path) > self._ignored_from:
            pass
        elif name == "edge":
            self._edge(found)
        elif name == "node":
            self._node(found)
        elif name in ("data", "attvalue"):
            owner = parent if name == "data" else self._path[max(len(self._path) - 3, 0)]
            key = found.get("key") or found.get("for") or found.get("id", "")
            known = self.keys.get((owner, key)) or self.keys.get(("all", key))
            self._key = _Key(owner, known.name if known else key)
            self._text, self._ignored_from = [found.get("value", "")], len(self._path)
        else:
            self._declare(name, parent, found)

    def characters(self, text: str) -> None:
        if self._text is not None:
            self._text.append(text)

    def end(self, tag: str) -> None:
        depth, name = len(self._path), self._path.pop()
        if self._text is not None and name in ("data", "attvalue", "default", "NodeLabel"):
            self._store(name, "".join(self._text).strip())
            self._text = None
        if depth <= self._ignored_from:
            self._ignored_from = math.inf
            if name == "node" and depth > 1:
                self._open_nodes.pop()

    def network(self) -> RawNetwork:
        usual = {key.name: value for key, value in self.defaults.items() if key.owner != "edge"}
        edge_defaults = (v for k, v in self.defaults.items() if k.owner != "node" and _is_weight(k))
        weight = next(edge_defaults, "") or NO_WEIGHT
        nodes = {node: usual | own for node, own in self.nodes.items()} if usual else self.nodes
        weights = [weight if own is None else own for own in self.weights]
        raw = declared(self.source, nodes, self.labels, weights)
        raw.format, raw.directed = {"graphml": "GraphML", "gexf": "GEXF"}[self.kind], self.directed
        raw.remarks += unused_remarks(self.unused)
        if self.graphs > 1:
            raw.remarks.append(f"the file holds {self.graphs} graphs; the first was taken")
        unlinked = self.containers.difference(self.labels) if self.containers else set()
        return without_groups(raw, self.boxes | unlinked)

    def _declare(self, name: str, parent: str, found: dict[str, str]) -> None:
        if name in ("graph", "nodes") and parent == "node":
            self.containers.add(self._open_nodes[-1])
        elif name == "graph" and len(self._path) == 2:
            self.graphs += 1
            if self.graphs > 1:
                self._ignored_from = len(self._path)
            else:
                self.directed = found.get("edgedefault", found.get("defaultedgetype")) == "directed"
        elif name == "attributes":
            self._class = found.get("class", "node")
        elif name in ("key", "attribute"):
            owner = found.get("for", "all") if name == "key" else self._class
            title = found.get("attr.name") or found.get("title") or found.get("id", "")
            self._key = self.keys[owner, found.get("id", "")] = _Key(owner, title)
        elif name == "default" and self._key.owner in ("node", "edge", "all"):
            self._text = []
        elif name == "hyperedge":
            raise InputError(f"{self.source}: the file has hyperedges; a link joins two nodes")

    def _node(self, found: dict[str, str]) -> None:
        if "id" not in found:
            raise InputError(f"{self.source}: node {len(self.nodes) + 1} has no id")
        own = self.nodes.setdefault(node := sys.intern(found["id"]), {})
        self._open_nodes.append(node)
        if "label" in found:
            own["label"] = found["label"]
        if "yfiles.foldertype" in found:
            self.boxes.add(node)

    def _edge(self, found: dict[str, str]) -> None:
        if "source" not in found or "target" not in found:
            number = len(self.weights) + 1
            raise InputError(f"{self.source}: edge {number} lacks a source or a target")
        self.labels += (sys.intern(found["source"]), sys.intern(found["target"]))
        self.weights.append(found.get("weight"))
        self.directed |= found.get("directed") == "true" or found.get("type") == "directed"

    def _store(self, element: str, value: str) -> None:
        if element == "default":
            self.defaults[self._key] = value
        elif element == "NodeLabel":
            if self._open_nodes:
                self.nodes[self._open_nodes[-1]].setdefault("label", value)
        elif self._key.owner == "node" and self._open_nodes and value:
            self.nodes[self._open_nodes[-1]][self._key.name] = sys.intern(value)
        elif self._key.owner == "edge" and self.weights and _is_weight(self._key):
            # A weight that changes over time makes a link if it is ever positive.
            settled = element == "attvalue" and (as_number(self.weights[-1]) or 0) > 0
            self.weights[-1] = self.weights[-1] if settled else sys.intern(value)
        elif self._key.owner == "edge":
            note_unused(self.unused, self._key.name, value)


def _is_weight(key: _Key) -> bool:
    return key.name.lower() == "weight"
