"""GraphML, GEXF, GML and Pajek.

NetworkX needs over a gigabyte for a million links in these formats. So the links are taken out as
the text streams by, and NetworkX reads what is left: the nodes with their attributes.
"""

import io
import re
import shlex
import warnings
from collections.abc import Hashable
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from experiments.formats.networks.raw import (
    RawNetwork,
    check_size,
    from_pairs,
    parse_weights,
    table_of,
)
from meanfield import InputError

_GML_EDGE = re.compile(r"\bedge\s*\[([^\[\]]*)\]")
_GML_FIELD = re.compile(r'(\w+)\s+("[^"]*"|\S+)')
_CHUNK = 1 << 20


class _LinkCollector(ElementTree.TreeBuilder):
    """Builds the XML tree without its <edge> elements, whose ends and weights it keeps."""

    def __init__(self, source: str) -> None:
        super().__init__()
        self.source, self.directed = source, False
        self.labels: list[str] = []
        self.weights: list[str] = []
        self._shared: dict[str, str] = {}
        self._weight_keys: set[str] = set()
        self._depth, self._in_weight = 0, False

    def start(self, tag: Any, attrs: Any, /) -> Any:
        name = tag.rpartition("}")[2]
        if self._depth:
            self._depth += 1
            self._in_weight = name == "data" and attrs.get("key") in self._weight_keys
        elif name == "edge":
            self._depth = 1
            if "source" not in attrs or "target" not in attrs:
                number = len(self.weights) + 1
                raise InputError(f"{self.source}: edge {number} lacks a source or a target")
            self.labels += (
                self._shared.setdefault(attrs[k], attrs[k]) for k in ("source", "target")
            )
            self.weights.append(attrs.get("weight", ""))
            self.directed |= attrs.get("directed") == "true" or attrs.get("type") == "directed"
        else:
            if name == "key" and attrs.get("attr.name", "").lower() == "weight":
                self._weight_keys.add(attrs.get("id"))
            return super().start(tag, attrs)
        return None

    def data(self, data: str, /) -> None:
        if self._in_weight:
            self.weights[-1] += data
        elif not self._depth and not data.isspace():
            super().data(data)

    def end(self, tag: str, /) -> Any:
        if not self._depth:
            return super().end(tag)
        self._depth, self._in_weight = self._depth - 1, False
        return None


def xml_network(source: str, text: str) -> RawNetwork:
    """GraphML or GEXF."""
    check_size(source, text.count("<node "), text.count("<edge "))
    collector = _LinkCollector(source)
    parser = ElementTree.XMLParser(target=collector)
    try:
        # The text is decoded already, whatever encoding the declaration claims.
        parser.feed(re.sub(r"^(\s*)<\?xml[^>]*\?>", r"\1", text[:_CHUNK]))
        for start in range(_CHUNK, len(text), _CHUNK):
            parser.feed(text[start : start + _CHUNK])
        root = parser.close()
    except ElementTree.ParseError as error:
        raise InputError(f"{source}, line {error.position[0]}: not valid XML ({error})") from None
    kind = root.tag.rpartition("}")[2]
    if kind not in ("graphml", "gexf"):
        raise InputError(f"{source}: the XML is neither GraphML nor GEXF, but <{kind}>")
    if sum(child.tag.rpartition("}")[2] == "graph" for child in root) > 1:
        raise InputError(f"{source}: the file holds several graphs; keep one")
    if root.tag == "graphml":
        root.set("xmlns", nx.GraphMLReader.NS_GRAPHML)
    remainder = io.BytesIO(ElementTree.tostring(root, encoding="utf-8"))
    del root
    graph = _with_networkx(
        source, nx.read_graphml if kind == "graphml" else nx.read_gexf, remainder
    )
    return _combine(source, graph, collector.labels, collector.weights, collector.directed)


def gml(source: str, text: str) -> RawNetwork:
    labels: list[Hashable] = []
    weights: list[Any] = []
    shared: dict[str, Hashable] = {}

    def take(match: re.Match[str]) -> str:
        fields = dict(_GML_FIELD.findall(match[1]))
        ends = [fields.get(name, "") for name in ("source", "target")]
        if not all(end.isascii() and end.isdigit() for end in ends):
            return match[0]
        labels.extend(shared.setdefault(end, int(end)) for end in ends)
        weights.append(fields.get("weight", fields.get("value", "")).strip('"'))
        return "\n" * match[0].count("\n")  # keeps the line numbers in NetworkX's messages

    check_size(source, 0, text.count("source "))
    rest = _GML_EDGE.sub(take, text)
    if not re.search(r"\bmultigraph\s", rest):
        rest = re.sub(r"\bgraph\s*\[", r"\g<0> multigraph 1 ", rest, count=1)
    graph = _with_networkx(source, lambda lines: nx.parse_gml(lines, label=None), rest.split("\n"))
    for u, v, found in graph.edges(data=True):
        labels += (u, v)
        weights.append(found.get("weight", found.get("value", "")))
    raw = _combine(source, graph, labels, weights, directed=False)
    # In GML the id is only a handle, and the label is the node's name.
    ids = [str(node) for node in raw.nodes]
    raw.nodes, raw.aliases = raw.aliases or ids, ids
    if raw.table:
        raw.table.nodes = raw.nodes
    return raw


def pajek(source: str, text: str) -> RawNetwork:
    """Read here, because NetworkX stops after one section of links and skips *Edgeslist."""
    section, names, directed = "", list[str](), False
    labels: list[Hashable] = []
    weights, lines, matrix_row = list[str](), list[int](), 0

    def vertex(word: str, number: int) -> int:
        if not (word.isascii() and word.isdigit() and 1 <= int(word) <= len(names)):
            raise InputError(f"{source}, line {number}: there is no vertex {word!r}")
        return int(word) - 1

    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            section, matrix_row = words[0].lower(), 0
            if section == "*vertices":
                if names or len(words) < 2 or not words[1].isdecimal():
                    raise InputError(f"{source}, line {number}: expected one '*Vertices <count>'")
                check_size(source, int(words[1]), 0)
                names = [str(k + 1) for k in range(int(words[1]))]
            continue
        links: list[tuple[str, str, str]] = []
        if section == "*vertices":
            try:
                words = shlex.split(line) if '"' in line else words
            except ValueError:
                raise InputError(f"{source}, line {number}: unmatched quotation mark") from None
            names[vertex(words[0], number)] = words[min(1, len(words) - 1)]
        elif section in ("*edges", "*arcs") and len(words) > 1:
            links = [(words[0], words[1], words[2] if words[2:] and not words[2].isalpha() else "")]
        elif section in ("*edgeslist", "*arcslist"):
            links = [(words[0], other, "") for other in words[1:]]
        elif section == "*matrix":
            matrix_row += 1
            links = [(str(matrix_row), str(k), w) for k, w in enumerate(words, 1) if w.strip("0.")]
        else:
            raise InputError(f"{source}, line {number}: not a vertex or a link of a Pajek network")
        for first, second, weight in links:
            labels += (vertex(first, number), vertex(second, number))
            weights.append(weight)
            lines.append(number)
            directed |= section.startswith("*arcs")
    raw = from_pairs(source, range(len(names)), labels)
    raw.weights = parse_weights(weights, lambda k: f"{source}, line {lines[k]}")
    raw.aliases, raw.directed = [str(k + 1) for k in range(len(names))], directed
    raw.nodes = names if len(set(names)) == len(names) else raw.aliases
    return raw


def _with_networkx(source: str, read: Any, content: Any) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(content)
    except Exception as error:  # its readers raise many kinds on a malformed file
        raise InputError(f"{source}: cannot be read as a network: {error}") from None


def _combine(
    source: str, graph: Any, labels: Any, weights: list[Any], directed: bool
) -> RawNetwork:
    nodes = list(graph)
    raw = from_pairs(source, nodes, labels)
    if len(raw.nodes) > len(nodes):
        raise InputError(f"{source}: a link names {raw.nodes[len(nodes)]!r}, which is no node")
    raw.weights = parse_weights(weights, lambda k: f"{source}, edge {k + 1}")
    raw.directed = directed or graph.is_directed()
    defaults = graph.graph.get("node_default", {})
    attributes = [defaults | graph.nodes[node] for node in nodes]
    raw.table = table_of(source, nodes, attributes)
    names = [found.get("label", found.get("name")) for found in attributes]
    if None not in names and len(set(map(str, names))) == len(names):
        raw.aliases = [str(name) for name in names]
    return raw
