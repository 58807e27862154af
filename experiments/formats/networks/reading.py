"""Telling a network file's format from its content, whatever its name."""

import re
from pathlib import Path

from experiments.formats.networks import markup, matrices, tables
from experiments.formats.networks.labels import canonical
from experiments.formats.networks.raw import MAX_FILE_BYTES, NodeTable, RawNetwork
from experiments.formats.networks.rows import split_rows
from experiments.formats.text import Notify, read_text
from meanfield import InputError
from meanfield.internal import checks

LAYOUTS = ("auto", "edges", "matrix")
_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|graphml|gexf)", re.IGNORECASE)
_MATRIX_MARKET = re.compile(r"\s*%%?MatrixMarket", re.IGNORECASE)
_PAJEK = re.compile(r"^\s*\*vertices\b", re.IGNORECASE | re.MULTILINE)
_GML = re.compile(r"(^|\s)graph\s*\[")
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[\[{])')


def read_network(
    path: Path,
    table: NodeTable | None,
    notify: Notify,
    layout: str = "auto",
    header: bool | None = None,
    encoding: str | None = None,
) -> RawNetwork:
    checks.choice("layout", layout, LAYOUTS)
    source, text = str(path), read_text(path, MAX_FILE_BYTES, notify, encoding)
    if layout == "auto":
        if _XML.match(text):
            return markup.xml_network(source, text)
        if _MATRIX_MARKET.match(text):
            return matrices.matrix_market(source, text)
        if _PAJEK.search(text[:10_000]):
            return markup.pajek(source, text)
        if _GML.search(text[:10_000]):
            return markup.gml(source, text)
        if _JSON.match(text):
            raise InputError(f"{source}: JSON is not read as a network; save it as GraphML or CSV")
    rows = split_rows(source, text)
    del text
    if layout != "edges":
        matrix = matrices.adjacency_matrix(rows, forced=layout == "matrix")
        if matrix is not None:
            return matrix
    if table is None:
        return tables.edge_list(rows, header, None)
    nodes = table.nodes
    return tables.edge_list(
        rows, header, lambda label: label in nodes or canonical(label) in map(canonical, nodes)
    )


def read_node_table(path: Path, notify: Notify, encoding: str | None = None) -> NodeTable:
    rows = split_rows(str(path), read_text(path, MAX_FILE_BYTES, notify, encoding))
    table = tables.node_table(rows)
    if not table.nodes:
        raise InputError(f"{path}: the node table has a header but no rows")
    for remark in rows.comment_remarks():
        notify(f"{path}: {remark}")
    return table
