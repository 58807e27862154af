"""A node and then its neighbours on each line: adjacency lists, and Cytoscape's SIF."""

import sys
from collections.abc import Sequence

from abm.importing.contents import RawNetwork
from abm.importing.spelling import as_number, column_name, some_of
from experiments.formats.networks.delimited_text import Row, Rows, each_line
from experiments.formats.networks.link_ends import names_link_ends
from experiments.formats.networks.raw import check_size, from_pairs
from meanfield import InputError


def adjacency_lists(rows: Rows, header: bool | None = None) -> RawNetwork:
    cells, remarks = rows.every(), rows.comment_remarks()
    if header is None and (header := _is_header(cells)):
        remarks.append(f"line {rows.lines[0]} was read as a header; if it is not, say --no-header")
    cells = cells[bool(header) and len(cells) > 1 :]
    heads = [row[0].rstrip(": ") or row[0] for row in cells]
    # Under a header, a row with fewer nominations than columns is padded.
    fillers = {"", ":", "->", *({"NA", "NaN", "nan", "-"}.difference(heads) if header else ())}
    raw = _network(rows.source, heads, [[c for c in row[1:] if c not in fillers] for row in cells])
    raw.format, raw.remarks = "adjacency lists", remarks
    return raw


def _is_header(cells: Sequence[Row]) -> bool:
    """Its cells never come again, and are words above numbers, or a series such as f1, f2."""
    top, below = cells[0], {cell for row in cells[1:] for cell in row}
    if len(top) < 2 or not below or not below.isdisjoint(top) or as_number(top[0]) is not None:
        return False
    stems = {cell.rstrip("0123456789") for cell in top[1:]}
    series = len(top) > 2 and len(stems) == 1 and not any(c.startswith(min(stems)) for c in below)
    return (
        series
        or column_name(top[0]) in ("id", "node", "name", "ego")
        or all(row[0].isdigit() for row in cells[1:])
    )


def read_sif(source: str, text: str) -> RawNetwork:
    lines = _sif_lines(text)
    for number, words in lines:
        if len(words) == 2:
            raise InputError(
                f"{source}, line {number}: a SIF line is a node, a relation, and then more nodes"
            )
    raw = _network(source, [words[0] for _, words in lines], [words[2:] for _, words in lines])
    if len(relations := {words[1]: None for _, words in lines if words[1:]}) > 1:
        raw.remarks.append(f"all relations were taken together: {some_of(relations)}")
    return raw


def looks_like_sif(text: str) -> bool:
    """Rows of unequal length whose second words are few, and never nodes."""
    rows = [words for _, words in _sif_lines(text.rpartition("\n")[0])]
    relations = {row[1] for row in rows if row[1:]}
    nodes = {word for row in rows for word in (row[0], *row[2:])}
    lengths, heads = set(map(len, rows)), {row[0] for row in rows}
    return (
        len(lengths) > 1
        and 2 not in lengths
        and 0 < 2 * len(relations) <= len(rows)
        and all(word[0].isalpha() and word not in nodes for word in relations)
        and any(word in heads for row in rows for word in row[2:])
        and not any("," in row[0] or ";" in row[0] for row in rows)
    )


def look_like_lists(rows: Rows) -> bool:
    """Whether rows that might be weighted links could well be adjacency lists."""
    cells = rows.cells
    if max(map(len, cells)) < 3 or len(cells) < 4 or len({row[0] for row in cells}) < len(cells):
        return False
    cells = rows.every()
    cells = cells[_is_header(cells) and not names_link_ends(cells[0]) :]
    lists = {row[0].rstrip(":"): row[1:] for row in cells}
    if any(len(set(row)) < len(row) for row in cells):
        return False
    if len(set(map(len, rows.cells))) > 2 and any(
        cell in lists for row in cells for cell in row[2:]
    ):
        return True
    closed = all(cell in lists for row in lists.values() for cell in row)
    return closed and (
        all(head in lists[other] for head, row in lists.items() for other in row)
        or len({cell for row in cells for cell in row[2:]}) > max(len(cells) / 2, 9)
    )


def _sif_lines(text: str) -> list[tuple[int, list[str]]]:
    """With a tab anywhere, names may hold spaces."""
    separator = "\t" if "\t" in text else None
    split = (
        [sys.intern(word.strip()) for word in line.split(separator) if word.strip()]
        for line in each_line(text)
    )
    return [
        (k, words) for k, words in enumerate(split, 1) if words and words[0][:2] not in ("#", "# ")
    ]


def _network(source: str, heads: Sequence[str], others: Sequence[Sequence[str]]) -> RawNetwork:
    check_size(source, 0, sum(map(len, others)))
    pairs = zip(heads, others, strict=True)
    labels = [end for head, row in pairs for other in row for end in (head, other)]
    return from_pairs(source, list(dict.fromkeys(heads)), labels)
