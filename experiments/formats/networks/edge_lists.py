"""Tables with a row for each link."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.importing.contents import RawNetwork, parse_weights
from abm.importing.spelling import (
    MISSING,
    as_number,
    column_name,
    find_column,
    is_missing,
    some_of,
    whole_number,
)
from experiments.formats.networks.delimited_text import Row, Rows, quoted
from experiments.formats.networks.link_ends import (
    DATE,
    SHORT_ENDS,
    Evidence,
    named_ends,
    names_link_ends,
)
from experiments.formats.networks.raw import check_size
from meanfield import InputError
from meanfield.internal import Ints

_MOST_TITLE_LINES, _SAMPLE = 10, 50_000
_DIRECTED = re.compile(r"\b(asym|directed)\b", re.IGNORECASE)
_ONE_WAY = re.compile("sender|caller|follower|ego|origin")
_WEIGHTS = ("weight", "weights", "w", "value", "strength")
_ONLY_A_HEADER = "only a header, and no link; a network needs at least two nodes"
_LISTS = "if each row is a node and then its neighbours, say --layout lists"


class _Head(NamedTuple):
    start: int  # how many rows precede the links
    names: list[str]  # of the columns, if they have any


class EdgeTable:
    """Rows that may be read as links, by one choice of columns or another.

    `is_node` asks the node table, which settles whether a first row holds names or labels.
    """

    def __init__(
        self,
        rows: Rows,
        header: bool | None,
        columns: Sequence[str],
        is_node: Callable[[str], bool] | None,
    ) -> None:
        if rows.comments and rows.comments[0][1].split()[:2] == ["%", "bip"]:
            raise InputError(
                f"{rows.source}, line {rows.comments[0][0]}: the network is bipartite, so a number "
                "means one node in the first column and another in the second; relabel one column"
            )
        self.rows, self.header, self.columns, self.is_node = rows, header, columns, is_node
        self.head = head = None if header is False else _named_head(rows, columns)
        if head and head.start == len(rows):
            raise InputError(f"{rows.place(0)}: {_ONLY_A_HEADER}")
        start, narrow = (
            head.start if head else _rough_start(rows.cells),
            max(map(len, rows.cells)) < 3,
        )
        self.evidence = Evidence(
            rows.cells[start:][:200] if narrow else rows.every(len(rows) // _SAMPLE + 1, start)
        )
        self.names = _with_row_names(head.names if head else rows.cells[0], self.evidence)

    def plausible_ends(self) -> list[tuple[int, int]]:
        """By the names, which may be no header but a first link; or else by evidence."""
        names, evidence, short = self.names, self.evidence, _short_ends(self.names)
        if self.head and (named := named_ends(names) or short):
            return [named]
        if short and len(self.rows) == 1:
            raise InputError(f"{self.rows.place(0)}: {_ONLY_A_HEADER}")
        if short and all(k >= evidence.width or names[k] not in evidence.labels[k] for k in short):
            return [short]
        if self.rows.from_konect:
            return [(0, 1)]
        if len(names) > 2 and not names[0]:  # a saved data frame's index
            others = Evidence(list(zip(*evidence.columns[1:], strict=True)) or [("", "")])
            return [(first + 1, second + 1) for first, second in others.ends(names[1:])]
        return evidence.ends(names)

    def as_asked(self) -> RawNetwork:
        names = self.names if self.head else []
        return self.network(_given_columns(self.rows, self.columns, names, self.evidence.width))

    def network(self, chosen: Sequence[int], *, find_weight: bool = False) -> RawNetwork:
        """From two columns of ends, and perhaps one of weights."""
        rows, (first, second), remarks = self.rows, chosen[:2], self.rows.comment_remarks()
        head = self.head or _guessed_head(
            rows, self.header, self.is_node, (first, second), self.names, remarks
        )
        names, start = _with_row_names(head.names, self.evidence) if head.names else [], head.start
        ends = [rows.column(k, start) for k in (first, second)]
        raw = RawNetwork(rows.source, *_numbered(pa.array(pd.concat(ends))))
        _check_ends(rows, raw, start, ends, [names[k] for k in (first, second) if names[k:]])
        if not self.columns:
            _check_widths(rows, start, names, f"{first + 1},{second + 1}")
        check_size(rows.source, len(raw.nodes), len(raw.ends))
        raw.lines, raw.remarks, raw.format = rows.line_numbers[start:], remarks, "edge list"
        raw.directed = _says_directed(rows, start, [names[k] for k in chosen[:2] if names[k:]])
        weight = (
            _weight_column(rows, start, (first, second), names)
            if find_weight
            else (*chosen[2:], None)[0]
        )
        raw.chosen = (first, second) if weight is None else (first, second, weight)
        raw.column_names, raw.first_row = names, start
        if weight is not None:
            _read_weights(rows, raw, weight)
        if self.header is None and not start:
            remarks += _doubts_about_first_row(rows, raw)
        return raw


def _read_weights(rows: Rows, raw: RawNetwork, column: int) -> None:
    """A row that stops short has no weight, and is a link, unless a header gives it that cell."""
    start = raw.first_row
    weights = parse_weights(rows.column(column, start), lambda k: rows.place(start + k))
    if np.isnan(weights).any() and column >= len(raw.column_names):
        short = rows.stop_before(column, start)
        weights[short] = 1
        if short.any():
            raw.remarks.append(f"rows that end before the weight kept as links: {short.sum():,}")
    raw.set_listed_weights(weights)


def _numbered(labels: Any) -> tuple[list[str], Ints]:
    """The nodes in order of appearance, and the links, from all first ends and then all second."""
    try:  # numbers are quicker to tell apart than text, but 007 is not 7
        keys, names = labels.cast(pa.uint64()), None
        if pc.any(pc.and_(pc.starts_with(labels, "0"), pc.not_equal(labels, "0"))).as_py():
            raise pa.ArrowInvalid
    except pa.ArrowInvalid:
        names = pc.unique(labels)
        keys = pc.index_in(labels, names)
    codes, found = pd.factorize(np.stack(np.split(np.asarray(keys), 2), axis=1).ravel())
    nodes = pa.array(found).cast(pa.string()) if names is None else names.take(found)
    return nodes.to_pylist(), codes.reshape(-1, 2)


def _says_directed(rows: Rows, start: int, ends: Sequence[str]) -> bool:
    said = " ".join([*(line for _, line in rows.comments[:20]), *rows.cells[start][2:]])
    return bool(_DIRECTED.search(said) or (ends and _ONE_WAY.match(column_name(ends[0]))))


def _named_head(rows: Rows, columns: Sequence[str]) -> _Head | None:
    """A header that names the ends, which may be commented out."""
    wanted = [name for name in columns if not name.isdigit()]

    def fits(row: Sequence[str]) -> bool:
        if wanted:
            return all(find_column(name, row) is not None for name in wanted)
        return names_link_ends(row)

    for k, row in enumerate(rows.cells[:_MOST_TITLE_LINES]):
        ends = named_ends(row) or (0, 0)
        # Links such as node1,node2 only look like a header.
        if fits(row) and not (
            row[ends[0]][-1:].isdigit() and not wanted and _is_link(rows, k, ends)
        ):
            return _Head(k + 1, list(row))
    for names in rows.commented_headers():
        if fits(names) or _short_ends(names):
            return _Head(0, names)
    if wanted:
        raise InputError(
            f"{rows.place(0)}: no header has the columns {some_of(wanted)}; the first row has "
            f"{some_of(rows.cells[0], 20)}, and --columns also takes numbers from 1"
        )
    return None


def _is_link(rows: Rows, k: int, ends: tuple[int, int]) -> bool:
    """Whether other rows are labelled as row k is, with a word and a number."""
    stem = rows.cells[k][ends[0]].rstrip("0123456789")

    def alike(row: Row) -> bool:
        return len(row) > max(ends) and all(
            row[end].removeprefix(stem).isdigit() and row[end].startswith(stem) for end in ends
        )

    above, below = rows.cells[:k], rows.cells[k + 1 : k + 20]
    for j, cell in enumerate(rows.cells[k] if below else ()):
        if as_number(cell) is None and all(
            row[j:] and as_number(row[j]) is not None for row in below
        ):
            return False  # a word above numbers
    return any(map(alike, above)) or (any(map(alike, below)) and _recurs(rows, k, ends))


def _recurs(rows: Rows, k: int, ends: tuple[int, int]) -> bool:
    labels = [rows.cells[k][end] for end in ends if len(rows.cells[k]) > end]
    return any(rows.column(end, k + 1).isin(labels).any() for end in set(ends))


def _short_ends(names: Sequence[str]) -> tuple[int, int] | None:
    plain = list(map(column_name, names))
    # R calls all columns V1, V2, V3, which says nothing of the ends.
    pairs = (p for p in SHORT_ENDS[:2] if set(p) <= set(plain))
    return next(((plain.index(first), plain.index(second)) for first, second in pairs), None)


def _rough_start(cells: Sequence[Row]) -> int:
    """Past a first row that may be a header, unless it is like the next and rows are few."""
    worded = [all(as_number(cell) is None for cell in row) for row in cells[:2]]
    return int(worded[0] and (len(cells) > 3 or not worded[-1]))


def _with_row_names(names: Sequence[str], evidence: Evidence) -> list[str]:
    """R writes no name above its row names, so its header is one cell short."""
    if len(names) == evidence.width - 1 >= 2 and len(evidence.labels[0]) == evidence.rows:
        first, second = named_ends(names) or (0, 1)
        shifted, plain = evidence.overlap(first + 1, second + 1), evidence.overlap(first, second)
        counted = evidence.columns[0] == [str(k + 1) for k in range(evidence.rows)]
        if shifted > plain or (counted and not plain and not shifted):
            return ["", *names]
    return list(names)


def _given_columns(
    rows: Rows, columns: Sequence[str], names: Sequence[str], width: int
) -> list[int]:
    padded = [*names, *[""] * (max(width, len(rows.cells[0])) - len(names))]
    found = [find_column(column, padded) for column in columns]
    if None in found or len(set(found)) < len(found):
        raise InputError(
            f"{rows.source}: --columns {','.join(columns)} are not different columns among the "
            f"{len(padded)} that the table has"
        )
    return [k for k in found if k is not None]


def _guessed_head(
    rows: Rows,
    header: bool | None,
    is_node: Callable[[str], bool] | None,
    ends: tuple[int, int],
    first_row: Sequence[str],
    remarks: list[str],
) -> _Head:
    cells, top = rows.cells, rows.cells[:_MOST_TITLE_LINES]
    body = cells[min(len(cells) // 2, _MOST_TITLE_LINES) :][:200]
    usual = Counter(map(len, body)).most_common(1)[0][0]

    def numeric(k: int) -> bool:
        return all(len(row) <= k or as_number(row[k]) is not None for row in body)

    def is_text(k: int) -> bool:
        row = first_row if k == 0 else cells[k]
        if len(row) <= max(ends):
            return all(as_number(cell) is None for cell in row) and not _recurs(rows, k, (0, 0))
        if not row[0] and (k == 0 or len(cells[k - 1]) < usual):  # a saved data frame's index
            return len(row) > 2
        own = [row[end] for end in ends]
        if all(as_number(cell) is not None for cell in own):
            return False
        if _recurs(rows, k, ends) or (is_node and any(map(is_node, own))):
            return False
        names = list(map(column_name, row))
        named = (names[ends[0]], names[ends[1]]) in SHORT_ENDS or bool(set(names) & set(_WEIGHTS))
        over_values = len(body) > 1 and any(
            _names_values(row[j], [below[j] for below in body if len(below) > j])
            for j in range(min(len(row), max(map(len, body))))
        )
        return (
            is_node is not None
            or over_values
            or all(map(numeric, ends))
            or len(row) > usual
            or named
        )

    start = next((k for k in range(len(top)) if not is_text(k)), len(top))
    has_header = start > 0 and _fits_above(
        first_row if start == 1 else cells[start - 1], usual, rows
    )
    if header is not None and header != has_header:
        start, has_header = start + (1 if header else -1), header
    if start >= len(cells):
        raise InputError(f"{rows.place(0)}: found only a header or a title, and no row with a link")
    if start:
        remarks.append(f"line {rows.lines[start - 1]} and above were read as a header or a title")
    elif header is None and not (is_node or all(map(numeric, ends)) or _recurs(rows, 0, ends)):
        remarks.append(_read_as_link(rows, "names the columns"))
    worded = has_header and any(as_number(cell) is None for cell in cells[start - 1])
    return _Head(start, list(cells[start - 1]) if worded else [])


def _fits_above(names: Sequence[str], usual: int, rows: Rows) -> bool:
    """Whether there is a name for each column, even if most rows leave the last ones empty."""
    return len(names) == usual or (
        len(names) > usual and 2 * len(rows.padded) >= len(rows.cells) - 1
    )


def _names_values(top: str, below: Sequence[str]) -> bool:
    """Whether a word stands above a column of numbers, of times, or of true and false."""

    def is_value(cell: str) -> bool:
        is_truth = cell.lower() in ("true", "false")
        return is_truth or as_number(cell) is not None or bool(DATE.fullmatch(cell))

    given = [cell for cell in below if not is_missing(cell)]
    return bool(given) and all(map(is_value, given)) and not (is_missing(top) or is_value(top))


def _doubts_about_first_row(rows: Rows, raw: RawNetwork) -> list[str]:
    first, below = rows.cells[0], raw.ends[1:]
    if len(below) and first[:2] == ("0", "1") and not np.isin(raw.ends[0], below).any():
        return [_read_as_link(rows, "only numbers the columns, as pandas does")]
    if names_link_ends(first):
        return [_read_as_link(rows, "names the columns")]
    counts = list(map(whole_number, first))
    if len(below) in counts[1:] and (counts[0] or 0) >= len(np.unique(below)) > 0:
        return [_read_as_link(rows, "counts the nodes and links")]
    return []


def _read_as_link(rows: Rows, otherwise: str) -> str:
    place = f"line {rows.lines[0]}, {quoted(rows.cells[0])}"
    return f"{place}, was read as a link; if it {otherwise}, say --header"


def _weight_column(
    rows: Rows, start: int, ends: tuple[int, int], names: Sequence[str]
) -> int | None:
    if names:
        plain = enumerate(map(column_name, names))
        return next((k for k, name in plain if name in _WEIGHTS and k not in ends), None)
    if ends != (0, 1) or max(len(rows.tail), max(map(len, rows.cells[start:]))) < 3:
        return None
    column = rows.column(2, start)
    thirds = column[~column.str.lower().isin(MISSING)].head(200)
    return 2 if 2 * sum(as_number(cell) is not None for cell in thirds) > len(thirds) else None


def _check_ends(
    rows: Rows, raw: RawNetwork, start: int, ends: Sequence[Any], heading: Sequence[str]
) -> None:
    first, second = ends
    if "" in raw.nodes:
        k = start + int(((first == "") | (second == "")).argmax())
        row = rows.every()[k]
        hint = "; if it is a count or a title, say --header" if k == start else f"; {_LISTS}"
        raise InputError(
            f"{rows.place(k)}: a link needs two nodes, but this is {quoted(row)}"
            f"{hint * (len(row) == 1)}"
        )
    split = len(rows.cells) - start  # a tail has no such cell
    if (broken := (first[:split] + second[:split]).str.contains("\n", regex=False)).any():
        raise InputError(f"{rows.place(start + int(broken.argmax()))}: unmatched quotation mark")
    nodes = "\n".join(map(str, raw.nodes)).lower()
    if len(heading) == 2 and not heading[0][-1:].isdigit() and heading[0].lower() in nodes:
        again = (first.str.lower() == heading[0].lower()) & (
            second.str.lower() == heading[1].lower()
        )
        if again.any():
            raise InputError(
                f"{rows.place(start + int(again.argmax()))}: the header comes again; "
                "keep only the first"
            )


def _check_widths(rows: Rows, start: int, names: Sequence[str], ends: str) -> None:
    cells = rows.cells[start:]
    widths = Counter(map(len, cells))
    width = max(widths)
    if width > 2 and widths[width] < len(cells) / 2 and width > len(names):
        k = next(k for k, row in enumerate(cells) if len(row) == width)
        weighted = width == 3 and ends == "1,2" and as_number(cells[k][2]) is not None
        or_weight = " (or 1,2,3 if the third is a weight)" if weighted else ""
        raise InputError(
            f"{rows.place(start + k)}: {width} cells where most rows have fewer; a label that "
            "holds the separator needs quotation marks, further cells need "
            f"--columns {ends}{or_weight}, or {_LISTS}"
        )
    if width > 2 < len(cells) and all(set(row) <= {"0", "1"} for row in cells):
        raise InputError(f"{rows.source}: every cell is 0 or 1, so this is a matrix, not a list")
