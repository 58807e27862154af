"""The table of network formats, which says how each is recognised, and read or converted."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

from abm.importing.contents import RawNetwork
from abm.importing.spelling import as_number, whole_number
from experiments.formats.networks import arrays, lists
from experiments.formats.networks.delimited_text import Rows, each_line, split_rows
from experiments.formats.networks.gml import read_gml
from experiments.formats.networks.matrix_market import (
    BANNER,
    lacks_only_the_banner,
    read_matrix_market,
)
from experiments.formats.networks.node_link import read_json
from experiments.formats.networks.pajek import read_pajek
from experiments.formats.networks.ucinet import read_dl
from experiments.formats.networks.xml_formats import read_xml
from meanfield import InputError

_HEAD_LENGTH = 20_000  # how many characters are searched for a signature
_METIS_SPARE_LINES = 100  # for the header, comments and blank lines
_VIA_IGRAPH = "convert it with igraph: igraph.read(FILE).write_graphml('network.graphml')"
_VIA_GEPHI = "open it in Gephi and export it as GraphML"


@dataclass(frozen=True)
class Format:
    """A file format, which is read if it has a `reader`, and otherwise refused with `advice`.

    The `signature` of a binary format is the bytes that it starts with, and that of a text format
    is a test of the text. The `suffixes` count only if no format's signature fits. If its
    links can have attributes, its reader also takes the user's `where`.
    """

    name: str
    signature: bytes | Callable[[str], object] | None
    suffixes: tuple[str, ...] = ()
    reader: Callable[..., RawNetwork | Rows] | None = None
    advice: str = ""
    has_link_attributes: bool = False


def _starts_with(pattern: str) -> Callable[[str], object]:
    """Return a test of whether a text starts with the pattern, after any comments."""
    compiled = re.compile(pattern, re.IGNORECASE)
    comments = re.compile(r"(\s*+(#|%|//)[^\n]*+|\s*+/\*.*?\*/)*+\s*", re.DOTALL)

    def test(text: str) -> object:
        skipped = comments.match(text, 0, _HEAD_LENGTH)
        return compiled.match(text, skipped.end() if skipped else 0, _HEAD_LENGTH)

    return test


def _has_line(pattern: str) -> Callable[[str], object]:
    """Return a test of whether a line near the top of a text starts with the pattern."""
    compiled = re.compile(rf"^[ \t]*{pattern}", re.IGNORECASE | re.MULTILINE)
    return lambda text: compiled.search(text, 0, _HEAD_LENGTH)


def _is_metis(text: str) -> bool:
    """Return whether the text is a METIS graph.

    Its header is "nodes links [format [weights per node]]". Then comes one line per node that
    lists its neighbours, so that every link stands twice.
    """
    lines = (line.split() for line in each_line(text) if not line.startswith("%"))
    numbers = list(map(whole_number, next(lines, [])))
    header = [number for number in numbers if number is not None]
    if None in numbers or not 2 <= len(header) <= 4:
        return False
    node_count, link_count = header[:2]
    if node_count == 0 or link_count == 0:
        return False
    if not node_count <= text.count("\n") + 1 <= node_count + _METIS_SPARE_LINES:
        return False
    neighbours = _metis_neighbours(header)
    links = {(str(k), j) for k, words in enumerate(lines, 1) for j in words[neighbours]}
    return len(links) == 2 * link_count and all((j, i) in links for i, j in links)


def _metis_neighbours(header: list[int]) -> slice:
    """Return which words of a node's line are its neighbours, and not sizes or weights."""
    format_code = header[2] if len(header) > 2 else 0
    weights_per_node = max(header[3], 1) if len(header) > 3 else 1
    has_sizes, has_node_weights, has_link_weights = (
        digit == "1" for digit in f"{format_code:03d}"[-3:]
    )
    start = 1 if has_sizes else 0
    if has_node_weights:
        start += weights_per_node
    return slice(start, None, 2 if has_link_weights else 1)


def _is_lgl(text: str) -> bool:
    """Return whether the text is in the LGL format.

    There each line "# node" is followed by the node's neighbours, one per line, each with an
    optional weight.
    """
    lines = [line.split() for line in text[:_HEAD_LENGTH].split("\n")[:-1] if line.strip()]
    headings = [words[1] for words in lines if words[0] == "#" and len(words) == 2]
    neighbours = [words for words in lines if words[0] != "#"]
    if len(headings) < max(2, len(lines) / 50) or not neighbours or lines[0][0] != "#":
        return False
    well_formed = all(
        len(w) == 1 or (len(w) == 2 and as_number(w[1]) is not None) for w in neighbours
    )
    return well_formed and not {words[0] for words in neighbours}.isdisjoint(headings)


# In both tables, the first format that fits is taken, so their order matters.
BINARY = (
    Format(
        "NumPy array", b"\x93NUMPY", reader=lambda source, data, _: arrays.read_npy(source, data)
    ),
    Format("MATLAB 7.3", b"MATLAB 7.3", advice="save it again with save(..., '-v7')"),
    Format("MATLAB file", b"MATLAB", (".mat",), arrays.read_mat),
    Format("HDF5", b"\x89HDF", advice="export the links as CSV"),
    Format("graph-tool's gt", "⛾ gt".encode(), advice="save it with graph.save('network.graphml')"),
    Format("R data", None, (".rds", ".rdata", ".rda"), advice="write the links with write.csv"),
    Format("a tar archive", None, (".tar", ".tgz"), advice="unpack it"),
    Format("bzip2", b"BZh9", (".bz2",), advice="unpack it"),
    Format("xz", b"\xfd7zXZ", advice="unpack it"),
    Format("7z", b"7z\xbc\xaf", advice="unpack it"),
    Format(
        "a Python pickle",
        None,
        (".pkl", ".pickle", ".gpickle"),
        advice="it can run code, so it is never loaded; save the graph with networkx.write_graphml",
    ),
)
TEXT = (
    Format("a web page", _starts_with(r"<(!DOCTYPE html|html)"), advice="download the file itself"),
    Format(
        "XML",
        _starts_with(r"<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf))"),
        reader=read_xml,
        has_link_attributes=True,
    ),
    Format("Matrix Market", BANNER.match, reader=read_matrix_market),
    Format("Pajek", _has_line(r"\*vertices\b"), reader=read_pajek, has_link_attributes=True),
    Format(
        "Graphviz DOT",
        _starts_with(r"""(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*\{"""),
        advice="convert it with Graphviz: gv2gml FILE -o network.gml",
    ),
    Format("GML", _has_line(r"([^#%\n]*\s)?graph\s*\["), reader=read_gml, has_link_attributes=True),
    Format(
        "UCINET DL", _starts_with(r"dl[\s,]+(n[rcm]?\s*[=,\s]\s*\d|format\b)"), (".dl",), read_dl
    ),
    Format(
        "node-link JSON",
        _starts_with(r'\{\s*["}]|\[\s*[\[{]'),
        (".json", ".cyjs"),
        read_json,
        has_link_attributes=True,
    ),
    Format(
        "DIMACS",
        _has_line(r"p[ \t]+[a-z]{2,5}[ \t]+\d+[ \t]+\d+[ \t]*$"),
        advice="keep its lines that start with e (or a), as with grep '^[ea] ' FILE > links.txt, "
        "and say --columns 2,3",
    ),
    Format(
        "METIS",
        _is_metis,
        (".metis",),
        advice="drop its first line and number the rest, as with "
        "grep -v '^%' FILE | tail -n +2 | nl -ba > lists.txt, and say --layout lists "
        "(remove any weights first)",
    ),
    Format("LGL", _is_lgl, (".lgl",), advice=_VIA_IGRAPH),
    Format("GDF", _starts_with("nodedef>"), advice=_VIA_GEPHI),
    Format("VNA", _starts_with(r"\*(node|tie) data"), advice=_VIA_GEPHI),
    Format("Tulip", _starts_with(r"\(tlp\b"), advice=_VIA_GEPHI),
    Format("LEDA", _starts_with(r"LEDA\.GRAPH"), advice="convert it with networkx.read_leda"),
    Format(
        "graph6 or sparse6",
        _starts_with(">>(graph|sparse)6<<"),
        (".g6", ".s6"),
        advice="convert it with networkx.read_graph6 or read_sparse6",
    ),
    Format(
        "NetworkX's multiline adjacency list",
        _starts_with(r"(\S+ 0\n)*+\S+ \d+\n\S+ \{"),
        advice="convert it with networkx.read_multiline_adjlist and write_edgelist",
    ),
    Format("Matrix Market", lacks_only_the_banner, reader=read_matrix_market),
    Format(
        "Cytoscape SIF",
        lambda text: lists.looks_like_sif(text[:_HEAD_LENGTH]),
        (".sif",),
        lists.read_sif,
        has_link_attributes=True,
    ),
    Format(
        "adjacency lists",
        None,
        (".adjlist",),
        lambda source, text: lists.adjacency_lists(split_rows(source, text)),
    ),
)


def recognise(source: str, content: bytes | str) -> Format | None:
    """Return the format of the content, and refuse one that is known but not read.

    Bytes are tried against the binary formats, and text against the text formats. None means that
    the bytes are in no binary format, or that the text is a plain table.
    """
    formats = BINARY if isinstance(content, bytes) else TEXT

    def fits(signature: Any) -> bool:
        return content.startswith(signature) if isinstance(content, bytes) else signature(content)

    # Older MATLAB files have no signature, but some programs call a text matrix .mat too.
    may_be_text = isinstance(content, bytes) and b"\0" not in content[:20]
    name = source.lower().removesuffix(".gz")
    by_signature = (known for known in formats if known.signature and fits(known.signature))
    by_suffix = (
        known
        for known in formats
        if name.endswith(known.suffixes) and not (known.reader and may_be_text)
    )
    found = next(chain(by_signature, by_suffix), None)
    if found and not found.reader:
        raise InputError(f"{source}: this is {found.name}, which is not read; {found.advice}")
    return found
