"""Read GraphML and GEXF files, one element at a time.

NetworkX's readers need over a gigabyte for a million links. Namespaces are ignored here, and so
is the declared data type of every attribute, as only a few attributes are ever used.
"""

import math
import re
import sys
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from abm.importing.contents import RawNetwork, as_columns
from abm.importing.link_filter import LinkFilter
from abm.importing.spelling import as_number
from abm.importing.weight_values import NO_WEIGHT
from experiments.formats.networks.raw import (
    check_size,
    declared,
    note_unused,
    report_unused,
    without_groups,
)
from meanfield import InputError

_CHUNK_LENGTH = 1 << 20
# GraphML's edges say directed="false", and GEXF's say type="undirected" or "mutual".
_DIRECTED_WORDS = ("directed", "true", "1")
_MUTUAL_WORDS = ("undirected", "mutual", "false", "0")


def read_xml(source: str, text: str, where: LinkFilter | None = None) -> RawNetwork:
    """Return the first graph in a GraphML or GEXF text, with its links' attributes for `where`."""
    check_size(source, text.count("<node "), text.count("<edge "))
    reader = _Reader(source, where)
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    parser.StartElementHandler = reader.start
    parser.EndElementHandler = reader.end
    parser.CharacterDataHandler = reader.characters
    try:
        # The text is decoded already, whatever encoding the declaration claims.
        parser.Parse(re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text[:_CHUNK_LENGTH]).encode())
        for start in range(_CHUNK_LENGTH, len(text), _CHUNK_LENGTH):
            parser.Parse(text[start : start + _CHUNK_LENGTH].encode())
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(f"{source}, line {error.lineno}: not valid XML ({error})") from None
    return reader.network()


class _Key(NamedTuple):
    """An attribute that the file declares for its nodes, its edges or both."""

    owner: str  # "node", "edge" or "all"
    name: str


class _Reader:
    """Collect the first graph of a file from the events of the XML parser."""

    def __init__(self, source: str, where: LinkFilter | None) -> None:
        self.source = source
        self.where = where
        self.kind = ""  # "graphml" or "gexf"
        self.graphs = 0
        self.directed = False
        self.mutual_by_default = False
        self.keys: dict[tuple[str, str], _Key] = {}  # by owner and id
        self.defaults: dict[_Key, str] = {}
        self.nodes: dict[str, dict[str, str]] = {}
        self.end_ids: list[str] = []  # the two ends of each edge in turn
        self.weights: list[str | None] = []
        self.weights_change = False  # whether some edge has several weights over time
        self.mutual: list[bool] = []
        self.edge_records: list[dict[str, str]] = []  # only for a filter
        self.containers: set[str] = set()  # nodes that hold others; agents only if they have links
        self.boxes: set[str] = set()  # yEd's groups, which are never agents
        self.unused: dict[str, bool] = {}
        self._path: list[str] = []  # the names of the open elements, from the root
        self._open_nodes: list[str] = []
        self._declared_owner = "node"  # whose attributes a GEXF file is declaring
        self._key = _Key("", "")  # the attribute that is being declared or read
        self._text: list[str] | None = None  # the pieces of a value, while one is being read
        self._ignored_below = math.inf  # elements deeper than this are skipped

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag."""
        name = tag.rpartition(":")[2]
        parent = self._path[-1] if self._path else ""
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
        elif len(self._path) > self._ignored_below:
            pass
        elif name == "edge":
            self._add_edge(attributes)
        elif name == "node":
            self._add_node(attributes)
        elif name in ("data", "attvalue"):
            self._begin_value(name, parent, attributes)
        else:
            self._declare(name, parent, attributes)

    def characters(self, text: str) -> None:
        """Handle the text between tags."""
        if self._text is not None:
            self._text.append(text)

    def end(self, tag: str) -> None:
        """Handle a closing tag."""
        depth = len(self._path)
        name = self._path.pop()
        if self._text is not None and name in ("data", "attvalue", "default", "NodeLabel"):
            self._store(name, "".join(self._text).strip())
            self._text = None
        if depth <= self._ignored_below:
            self._ignored_below = math.inf
            if name == "node" and depth > 1:
                self._open_nodes.pop()

    def network(self) -> RawNetwork:
        """Return the network, once the whole file is parsed."""
        defaults = {key.name: value for key, value in self.defaults.items() if key.owner != "edge"}
        nodes = self.nodes
        if defaults:
            nodes = {node: defaults | own for node, own in nodes.items()}
        default_weight = self._default_weight()
        has_weights = default_weight != NO_WEIGHT or self.weights.count(None) < len(self.weights)
        weights = [default_weight if own is None else own for own in self.weights]
        raw = declared(self.source, nodes, self.end_ids, weights, ["weight"] if has_weights else [])
        if self.weights_change:
            raw.weight_name += " (its first positive value, where it changes over time)"
        raw.format = {"graphml": "GraphML", "gexf": "GEXF"}[self.kind]
        raw.directed = self.directed
        raw.mutual = np.array(self.mutual, bool)
        of_edges = {key.name: value for key, value in self.defaults.items() if key.owner != "node"}
        raw.link_attributes = as_columns([of_edges | own for own in self.edge_records])
        report_unused(raw, self.unused, self.where)
        if self.graphs > 1:
            raw.remarks.append(f"the file holds {self.graphs} graphs; the first was taken")
        unlinked = self.containers.difference(self.end_ids) if self.containers else set()
        return without_groups(raw, self.boxes | unlinked)

    def _default_weight(self) -> str:
        """Return the weight of an edge that states none."""
        for key, value in self.defaults.items():
            if key.owner != "node" and _is_weight(key):
                return value or NO_WEIGHT
        return NO_WEIGHT

    def _begin_value(self, name: str, parent: str, attributes: dict[str, str]) -> None:
        """Begin the value of a node's or an edge's attribute, and ignore any elements within."""
        # GraphML has <node><data>, where GEXF has <node><attvalues><attvalue>.
        owner = parent if name == "data" else self._path[max(len(self._path) - 3, 0)]
        key = attributes.get("key") or attributes.get("for") or attributes.get("id", "")
        known = self.keys.get((owner, key)) or self.keys.get(("all", key))
        self._key = _Key(owner, known.name if known else key)
        self._text = [attributes.get("value", "")]
        self._ignored_below = len(self._path)

    def _declare(self, name: str, parent: str, attributes: dict[str, str]) -> None:
        """Handle an element that opens a graph, or declares an attribute or its default."""
        if name in ("graph", "nodes") and parent == "node":
            self.containers.add(self._open_nodes[-1])
        elif name == "graph" and len(self._path) == 2:
            self.graphs += 1
            if self.graphs > 1:
                self._ignored_below = len(self._path)
            else:
                edge_kind = attributes.get("edgedefault", attributes.get("defaultedgetype"))
                self.directed = edge_kind == "directed"
                # GEXF is undirected unless it says otherwise, while GraphML has to say which.
                self.mutual_by_default = edge_kind in _MUTUAL_WORDS or (
                    edge_kind is None and self.kind == "gexf"
                )
        elif name == "attributes":
            self._declared_owner = attributes.get("class", "node")
        elif name in ("key", "attribute"):
            owner = attributes.get("for", "all") if name == "key" else self._declared_owner
            title = (
                attributes.get("attr.name") or attributes.get("title") or attributes.get("id", "")
            )
            self._key = _Key(owner, title)
            self.keys[owner, attributes.get("id", "")] = self._key
        elif name == "default" and self._key.owner in ("node", "edge", "all"):
            self._text = []
        elif name == "hyperedge":
            raise InputError(f"{self.source}: the file has hyperedges; a link joins two nodes")

    def _add_node(self, attributes: dict[str, str]) -> None:
        """Add a node, which stays open until its closing tag."""
        if "id" not in attributes:
            raise InputError(f"{self.source}: node {len(self.nodes) + 1} has no id")
        node = sys.intern(attributes["id"])
        own = self.nodes.setdefault(node, {})
        self._open_nodes.append(node)
        if "label" in attributes:
            own["label"] = attributes["label"]
        if "yfiles.foldertype" in attributes:
            self.boxes.add(node)

    def _add_edge(self, attributes: dict[str, str]) -> None:
        """Add an edge. Its weight may still follow in an element of its own."""
        if "source" not in attributes or "target" not in attributes:
            number = len(self.weights) + 1
            raise InputError(f"{self.source}: edge {number} lacks a source or a target")
        self.end_ids += (sys.intern(attributes["source"]), sys.intern(attributes["target"]))
        self.weights.append(attributes.get("weight"))
        own_kind = attributes.get("directed") or attributes.get("type")
        if own_kind in _DIRECTED_WORDS:
            self.directed = True
            self.mutual.append(False)
        else:
            self.mutual.append(self.mutual_by_default or own_kind in _MUTUAL_WORDS)
        if self.where:
            self.edge_records.append(attributes)

    def _store(self, element: str, value: str) -> None:
        """Give a value that has just ended to the default, node or edge that it belongs to."""
        if self.edge_records and self._key.owner == "edge" and element in ("data", "attvalue"):
            self.edge_records[-1][self._key.name] = value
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
            if not settled:
                self.weights[-1] = sys.intern(value)
            elif as_number(value) != as_number(self.weights[-1]):
                self.weights_change = True
        elif self._key.owner == "edge":
            note_unused(self.unused, self._key.name, value)


def _is_weight(key: _Key) -> bool:
    return key.name.lower() == "weight"
