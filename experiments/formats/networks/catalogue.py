"""The table of formats: how each is recognised, and how it is read or converted."""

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

_HEAD = 20_000
_VIA_IGRAPH = "convert it with igraph: igraph.read(FILE).write_graphml('network.graphml')"
_VIA_GEPHI = "open it in Gephi and export it as GraphML"


@dataclass(frozen=True)
class Format:
    """A format is read, if it has a `reader`, or else refused with `advice`.

    Its `signature` is looked for first, in the bytes if it is binary and else in the text. Its
    `suffixes` count only if no format's signature fits.
    """

    name: str
    signature: bytes | Callable[[str], object] | None
    suffixes: tuple[str, ...] = ()
    reader: Callable[..., RawNetwork | Rows] | None = None
    advice: str = ""


def _starts(pattern: str) -> Callable[[str], object]:
    """At the start of the text, after any comment lines."""
    compiled = re.compile(pattern, re.IGNORECASE)
    comments = re.compile(r"(\s*+(#|%|//)[^\n]*+|\s*+/\*.*?\*/)*+\s*", re.DOTALL)

    def test(text: str) -> object:
        skipped = comments.match(text, 0, _HEAD)
        return compiled.match(text, skipped.end() if skipped else 0, _HEAD)

    return test


def _has_line(pattern: str) -> Callable[[str], object]:
    compiled = re.compile(rf"^[ \t]*{pattern}", re.IGNORECASE | re.MULTILINE)
    return lambda text: compiled.search(text, 0, _HEAD)


def _is_metis(text: str) -> bool:
    """A line "n m", then one for each node with its neighbours, so that every link stands twice."""
    lines = (line.split() for line in each_line(text) if not line.startswith("%"))
    counts = list(map(whole_number, next(lines, [])))
    if not 2 <= len(counts) <= 4 or None in counts or not counts[0] or not counts[1]:
        return False
    if not counts[0] <= text.count("\n") + 1 <= counts[0] + 100:
        return False
    code = f"{counts[2] or 0:03d}" if counts[2:] else "000"
    skipped = (code[-3] == "1") + (code[-2] == "1") * ((counts[3] or 1) if counts[3:] else 1)
    step = 2 if code[-1] == "1" else 1
    links = {(str(k), j) for k, words in enumerate(lines, 1) for j in words[skipped::step]}
    return len(links) == 2 * counts[1] and all((j, i) in links for i, j in links)


def _is_lgl(text: str) -> bool:
    """Lines "# node", each followed by its neighbours, one a line with at most a weight."""
    lines = [line.split() for line in text[:_HEAD].split("\n")[:-1] if line.strip()]
    heads = [words[1] for words in lines if words[0] == "#" and len(words) == 2]
    rest = [words for words in lines if words[0] != "#"]
    if len(heads) < max(2, len(lines) / 50) or not rest or lines[0][0] != "#":
        return False
    simple = all(len(w) == 1 or (len(w) == 2 and as_number(w[1]) is not None) for w in rest)
    return simple and not {words[0] for words in rest}.isdisjoint(heads)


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
    Format("a web page", _starts(r"<(!DOCTYPE html|html)"), advice="download the file itself"),
    Format("XML", _starts(r"<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf))"), (), read_xml),
    Format("Matrix Market", BANNER.match, (), read_matrix_market),
    Format("Pajek", _has_line(r"\*vertices\b"), (), read_pajek),
    Format(
        "Graphviz DOT",
        _starts(r"""(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*\{"""),
        advice="convert it with Graphviz: gv2gml FILE -o network.gml",
    ),
    Format("GML", _has_line(r"([^#%\n]*\s)?graph\s*\["), (), read_gml),
    Format("UCINET DL", _starts(r"dl[\s,]+(n[rcm]?\s*[=,\s]\s*\d|format\b)"), (".dl",), read_dl),
    Format("node-link JSON", _starts(r'\{\s*["}]|\[\s*[\[{]'), (".json", ".cyjs"), read_json),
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
    Format("GDF", _starts("nodedef>"), advice=_VIA_GEPHI),
    Format("VNA", _starts(r"\*(node|tie) data"), advice=_VIA_GEPHI),
    Format("Tulip", _starts(r"\(tlp\b"), advice=_VIA_GEPHI),
    Format("LEDA", _starts(r"LEDA\.GRAPH"), advice="convert it with networkx.read_leda"),
    Format(
        "graph6 or sparse6",
        _starts(">>(graph|sparse)6<<"),
        (".g6", ".s6"),
        advice="convert it with networkx.read_graph6 or read_sparse6",
    ),
    Format(
        "NetworkX's multiline adjacency list",
        _starts(r"(\S+ 0\n)*+\S+ \d+\n\S+ \{"),
        advice="convert it with networkx.read_multiline_adjlist and write_edgelist",
    ),
    Format("Matrix Market", lacks_only_the_banner, (), read_matrix_market),
    Format(
        "Cytoscape SIF", lambda text: lists.looks_like_sif(text[:_HEAD]), (".sif",), lists.read_sif
    ),
    Format(
        "adjacency lists",
        None,
        (".adjlist",),
        lambda source, text: lists.adjacency_lists(split_rows(source, text)),
    ),
)


def recognise(source: str, content: bytes | str) -> Format | None:
    """None for what is no binary format, or for text that is a plain table."""
    formats = BINARY if isinstance(content, bytes) else TEXT

    def fits(signature: Any) -> bool:
        return content.startswith(signature) if isinstance(content, bytes) else signature(content)

    signed = (f for f in formats if f.signature and fits(f.signature))
    # Older MATLAB files have no signature, but some programs call a text matrix .mat too.
    is_text = isinstance(content, bytes) and b"\0" not in content[:20]
    name = source.lower().removesuffix(".gz")
    named = (f for f in formats if name.endswith(f.suffixes) and not (f.reader and is_text))
    found = next(chain(signed, named), None)
    if found and not found.reader:
        raise InputError(f"{source}: this is {found.name}, which is not read; {found.advice}")
    return found
