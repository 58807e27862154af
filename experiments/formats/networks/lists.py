"""Read files with a node and then its neighbours on each line: adjacency lists and SIF.

SIF is Cytoscape's simple interaction format. It names a relation after the first node.
"""

import sys
from collections.abc import Sequence

from abm.importing.contents import RawNetwork
from abm.importing.link_filter import LinkFilter
from abm.importing.spelling import as_number, column_name
from experiments.formats.networks.delimited_text import Row, Rows, each_line
from experiments.formats.networks.link_ends import names_link_ends
from experiments.formats.networks.raw import check_size, from_pairs, relations_remark
from meanfield import InputError

_SEPARATORS = {"", ":", "->"}
_PADDING = {"NA", "NaN", "nan", "-"}
_NODE_COLUMN_NAMES = ("id", "node", "name", "ego")


def adjacency_lists(rows: Rows, header: bool | None = None) -> RawNetwork:
    """Return the network whose rows each hold a node and then its neighbours.

    If `header` is None, it is guessed whether the first row is one.
    """
    cells = rows.as_tuples()
    remarks = rows.comment_remarks()
    if header is None and _starts_with_header(cells):
        header = True
        remarks.append(f"line {rows.lines[0]} was read as a header; if it is not, say --no-header")
    if header and len(cells) > 1:
        cells = cells[1:]
    nodes = [row[0].rstrip(": ") or row[0] for row in cells]
    ignored = set(_SEPARATORS)
    if header:  # a row with fewer neighbours than there are columns is then padded
        ignored |= _PADDING.difference(nodes)
    neighbours = [[cell for cell in row[1:] if cell not in ignored] for row in cells]
    raw = _from_neighbours(rows.source, nodes, neighbours)
    raw.format = "adjacency lists"
    raw.remarks = remarks
    return raw


def _starts_with_header(cells: Sequence[Row]) -> bool:
    """Return whether the first row is a header.

    Its cells must never come again. It must also hold a series such as friend1, friend2, or start
    with a usual name for the nodes, or with a word above numbers.
    """
    top = cells[0]
    below = {cell for row in cells[1:] for cell in row}
    if len(top) < 2 or not below or not below.isdisjoint(top) or as_number(top[0]) is not None:
        return False
    stems = {cell.rstrip("0123456789") for cell in top[1:]}
    if len(top) > 2 and len(stems) == 1:
        [stem] = stems
        if not any(cell.startswith(stem) for cell in below):
            return True
    return column_name(top[0]) in _NODE_COLUMN_NAMES or all(row[0].isdigit() for row in cells[1:])


def look_like_lists(rows: Rows) -> bool:
    """Return whether rows that might be weighted links could well be adjacency lists."""
    head = rows.cells
    if max(map(len, head)) < 3 or len(head) < 4:
        return False
    if len({row[0] for row in head}) < len(head):  # lists have one row per node
        return False
    cells = rows.as_tuples()
    if _starts_with_header(cells) and not names_link_ends(cells[0]):
        cells = cells[1:]
    if any(len(set(row)) < len(row) for row in cells):  # lists name a neighbour once
        return False

    neighbours = {row[0].rstrip(":"): row[1:] for row in cells}
    later_cells = {cell for row in cells for cell in row[2:]}  # weights, in an edge list
    ragged = len(set(map(len, head))) > 2
    if ragged and any(cell in neighbours for cell in later_cells):
        return True
    if not all(other in neighbours for others in neighbours.values() for other in others):
        return False
    symmetric = all(
        node in neighbours[other] for node, others in neighbours.items() for other in others
    )
    too_varied_for_ratings = len(later_cells) > max(len(cells) / 2, 9)
    return symmetric or too_varied_for_ratings


def read_sif(source: str, text: str, where: LinkFilter | None = None) -> RawNetwork:
    """Return the network in a SIF file, with each link's relation if `where` is given."""
    lines = _sif_lines(text)
    for number, words in lines:
        if len(words) == 2:
            raise InputError(
                f"{source}, line {number}: a SIF line is a node, a relation, and then more nodes"
            )
    nodes = [words[0] for _, words in lines]
    neighbours = [words[2:] for _, words in lines]
    raw = _from_neighbours(source, nodes, neighbours)
    relations = dict.fromkeys(words[1] for _, words in lines if len(words) > 1)
    if where:
        raw.link_attributes = {"relation": [words[1] for _, words in lines for _ in words[2:]]}
    elif len(relations) > 1:
        raw.remarks.append(relations_remark(relations))
    return raw


def looks_like_sif(text: str) -> bool:
    """Return whether the rows differ in length, and their second words are few and never nodes."""
    whole_lines, _, _ = text.rpartition("\n")  # the text may be only the start of a file
    rows = [words for _, words in _sif_lines(whole_lines)]
    relations = {row[1] for row in rows if len(row) > 1}
    sources = {row[0] for row in rows}
    targets = {word for row in rows for word in row[2:]}
    nodes = sources | targets
    lengths = set(map(len, rows))
    return (
        len(lengths) > 1
        and 2 not in lengths
        and 0 < 2 * len(relations) <= len(rows)
        and all(word[0].isalpha() and word not in nodes for word in relations)
        and not sources.isdisjoint(targets)
        and not any("," in word or ";" in word for word in sources)
    )


def _sif_lines(text: str) -> list[tuple[int, list[str]]]:
    """Return the number and the words of each line that is neither blank nor a comment."""
    separator = "\t" if "\t" in text else None  # with a tab anywhere, names may hold spaces
    lines = []
    for number, line in enumerate(each_line(text), 1):
        words = [sys.intern(word.strip()) for word in line.split(separator) if word.strip()]
        if words and words[0] != "#" and not words[0].startswith("# "):
            lines.append((number, words))
    return lines


def _from_neighbours(
    source: str, nodes: Sequence[str], neighbours: Sequence[Sequence[str]]
) -> RawNetwork:
    """Return the network that links `nodes[k]` to each of `neighbours[k]`."""
    check_size(source, nodes=0, links=sum(map(len, neighbours)))
    ends: list[str] = []
    for node, others in zip(nodes, neighbours, strict=True):
        for other in others:
            ends += (node, other)
    return from_pairs(source, list(dict.fromkeys(nodes)), ends)
