"""Read an edge list: a table with one row per link."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.importing.contents import RawNetwork, parse_weights
from abm.importing.spelling import MISSING, as_number, column_name, find_column
from experiments.formats.networks.column_evidence import FIRST_TWO, ColumnEvidence
from experiments.formats.networks.delimited_text import Rows, quoted
from experiments.formats.networks.edge_headers import (
    WEIGHT_NAMES,
    aligned_names,
    doubts_about_first_row,
    guessed_header,
    named_header,
    rough_start,
)
from experiments.formats.networks.link_ends import ColumnPair, letter_ends, named_ends
from experiments.formats.networks.raw import check_size
from meanfield import InputError
from meanfield.internal import Ints

_LARGE_SAMPLE = 50_000  # rows, for choosing among three columns or more
_SMALL_SAMPLE = 200
_DIRECTED = re.compile(r"\b(asym|directed)\b", re.IGNORECASE)
_DIRECTED_END_NAME = re.compile("sender|caller|follower|ego|origin")
_ONLY_A_HEADER = "only a header, and no link; a network needs at least two nodes"
_LISTS_ADVICE = "if each row is a node and then its neighbours, say --layout lists"


class EdgeTable:
    """Rows that may be read as links, by one choice of columns or another.

    `header` and `columns` are what the user said with --header and --columns. `is_node` looks a
    label up in the node table, if there is one, which settles whether a first row is a link.
    """

    def __init__(
        self,
        rows: Rows,
        header: bool | None,
        columns: Sequence[str],
        is_node: Callable[[str], bool] | None,
    ) -> None:
        _refuse_if_bipartite(rows)
        self.rows = rows
        self.user_says_header = header
        self.asked_columns = columns
        self.is_node = is_node
        self.named_header = None if header is False else named_header(rows, columns)
        names: Sequence[str]
        if self.named_header:
            start, names = self.named_header
            if start == len(rows):
                raise InputError(f"{rows.place(0)}: {_ONLY_A_HEADER}")
        else:
            start, names = rough_start(rows.cells), rows.cells[0]
        self.evidence = _sample_columns(rows, start)
        # Without a named header, these may turn out to be the cells of the first link.
        self.names = aligned_names(names, self.evidence)

    def plausible_ends(self) -> list[ColumnPair]:
        """Return the pairs of columns that may be the ends, by their names or else their cells."""
        names, evidence = self.names, self.evidence
        lettered = letter_ends(names)
        if self.named_header and (named := named_ends(names) or lettered):
            return [named]
        if lettered:
            if len(self.rows) == 1:
                raise InputError(f"{self.rows.place(0)}: {_ONLY_A_HEADER}")
            are_labels = any(
                k < evidence.width and names[k] in evidence.labels[k] for k in lettered
            )
            if not are_labels:
                return [lettered]
        if self.rows.from_konect:
            return [FIRST_TWO]
        if len(names) > 2 and not names[0]:
            return self._plausible_ends_after_index()
        return evidence.plausible_ends(names)

    def _plausible_ends_after_index(self) -> list[ColumnPair]:
        """Return the plausible ends of a saved data frame, whose first column is its index."""
        without_index = list(zip(*self.evidence.columns[1:], strict=True))
        evidence = ColumnEvidence(without_index or [("", "")])
        return [
            (first + 1, second + 1) for first, second in evidence.plausible_ends(self.names[1:])
        ]

    def network_as_asked(self) -> RawNetwork:
        """Return the network in the columns that the user gave with --columns."""
        names = self.names if self.named_header else []
        width = max(self.evidence.width, len(self.rows.cells[0]))
        padded = [*names, *[""] * (width - len(names))]
        found = [find_column(column, padded) for column in self.asked_columns]
        if None in found or len(set(found)) < len(found):
            raise InputError(
                f"{self.rows.source}: --columns {','.join(self.asked_columns)} are not different "
                f"columns among the {len(padded)} that the table has"
            )
        return self.network([k for k in found if k is not None])

    def network(self, chosen: Sequence[int], *, find_weight: bool = False) -> RawNetwork:
        """Return the network whose ends are in the first two `chosen` columns.

        A third chosen column holds the weights. With `find_weight`, such a column is looked for.
        """
        rows = self.rows
        ends = (chosen[0], chosen[1])
        start, names, header_remarks = self._header_for(ends)
        end_names = [names[k] for k in ends if k < len(names)]

        sources, targets = rows.column(ends[0], start), rows.column(ends[1], start)
        nodes, links = _number_nodes(pa.array(pd.concat([sources, targets])))
        if "" in nodes:
            raise _missing_end_error(rows, start, sources, targets)
        _check_quotation_marks(rows, start, sources, targets)
        if _header_may_recur(end_names, nodes):
            _check_header_comes_once(rows, start, sources, targets, end_names)
        if not self.asked_columns:
            _check_widths(rows, start, names, ends)
        check_size(rows.source, len(nodes), len(links))

        raw = RawNetwork(
            rows.source,
            nodes,
            links,
            lines=rows.line_numbers[start:],
            directed=_says_directed(rows, start, end_names),
            format="edge list",
            remarks=rows.comment_remarks() + header_remarks,
            chosen=ends,
            column_names=names,
            first_row=start,
        )
        weight = chosen[2] if len(chosen) > 2 else None
        if find_weight:
            weight = _weight_column(rows, start, ends, names)
        if weight is not None:
            raw.chosen = (*ends, weight)
            _read_weights(rows, raw, weight)
        if self.user_says_header is None and start == 0:
            raw.remarks += doubts_about_first_row(rows, raw)
        return raw

    def _header_for(self, ends: ColumnPair) -> tuple[int, list[str], list[str]]:
        """Return the row of the first link, the names of the columns, and remarks on any guess."""
        header = self.named_header
        remarks: list[str] = []
        if header is None:
            header, remarks = guessed_header(
                self.rows,
                ends,
                first_row=self.names,
                user_says_header=self.user_says_header,
                is_node=self.is_node,
            )
        return header.start, aligned_names(header.names, self.evidence), remarks


def _refuse_if_bipartite(rows: Rows) -> None:
    """Refuse a KONECT file that starts with `% bip`, whose two columns are numbered separately."""
    if not rows.comments:
        return
    number, text = rows.comments[0]
    if text.split()[:2] == ["%", "bip"]:
        raise InputError(
            f"{rows.source}, line {number}: the network is bipartite, so a number "
            "means one node in the first column and another in the second; relabel one column"
        )


def _sample_columns(rows: Rows, start: int) -> ColumnEvidence:
    """Return the evidence of evenly spaced rows, or of a few if there are no columns to choose."""
    if max(map(len, rows.cells)) < 3:
        return ColumnEvidence(rows.cells[start : start + _SMALL_SAMPLE])
    return ColumnEvidence(rows.as_tuples(stride=len(rows) // _LARGE_SAMPLE + 1, start=start))


def _number_nodes(labels: Any) -> tuple[list[str], Ints]:
    """Return the nodes in order of appearance, and the links as pairs of indices into them.

    `labels` is an Arrow array of the first ends of all links, followed by all their second ends.
    """
    # Numbers are quicker to tell apart than text.
    keys = _as_integers(labels)
    distinct_labels = None
    if keys is None:
        distinct_labels = pc.unique(labels)
        keys = pc.index_in(labels, distinct_labels)
    in_reading_order = np.stack(np.split(np.asarray(keys), 2), axis=1).ravel()
    indices, node_keys = pd.factorize(in_reading_order)
    if distinct_labels is None:
        nodes = pa.array(node_keys).cast(pa.string())
    else:
        nodes = distinct_labels.take(node_keys)
    return nodes.to_pylist(), indices.reshape(-1, 2)


def _as_integers(labels: Any) -> Any:
    """Return the labels as integers, or None if that would lose something: 007 is not 7."""
    try:
        integers = labels.cast(pa.uint64())
    except pa.ArrowInvalid:
        return None
    has_leading_zero = pc.and_(pc.starts_with(labels, "0"), pc.not_equal(labels, "0"))
    return None if pc.any(has_leading_zero).as_py() else integers


def _says_directed(rows: Rows, start: int, end_names: Sequence[str]) -> bool:
    """Return whether a comment, a cell of the first link or an end's name implies a direction."""
    comments = [line for _, line in rows.comments[:20]]
    if _DIRECTED.search(" ".join([*comments, *rows.cells[start][2:]])):
        return True
    return bool(end_names and _DIRECTED_END_NAME.match(column_name(end_names[0])))


def _weight_column(rows: Rows, start: int, ends: ColumnPair, names: Sequence[str]) -> int | None:
    """Return the column named like a weight or, without names, a third one of mostly numbers."""
    if names:
        for k, name in enumerate(names):
            if column_name(name) in WEIGHT_NAMES and k not in ends:
                return k
        return None
    if ends != FIRST_TWO or rows.max_width(start) < 3:
        return None
    third = rows.column(2, start)
    given = third[~third.str.lower().isin(MISSING)].head(_SMALL_SAMPLE)
    number_count = sum(as_number(cell) is not None for cell in given)
    return 2 if 2 * number_count > len(given) else None


def _read_weights(rows: Rows, raw: RawNetwork, column: int) -> None:
    """Set the weights of `raw` from a column.

    A row that ends before that column gets weight 1. But if a header names the column, the row
    should have had the cell, and its weight counts as missing.
    """
    start = raw.first_row
    weights = parse_weights(rows.column(column, start), lambda k: rows.place(start + k))
    if np.isnan(weights).any() and column >= len(raw.column_names):
        short = rows.ends_before_column(column, start)
        weights[short] = 1
        if short.any():
            raw.remarks.append(f"rows that end before the weight kept as links: {short.sum():,}")
    raw.set_listed_weights(weights)


def _missing_end_error(rows: Rows, start: int, sources: Any, targets: Any) -> InputError:
    """Return the error for the first row that lacks one of its ends."""
    k = start + int(((sources == "") | (targets == "")).argmax())
    row = rows.as_tuples()[k]
    if len(row) != 1:
        hint = ""
    elif k == start:
        hint = "; if it is a count or a title, say --header"
    else:
        hint = f"; {_LISTS_ADVICE}"
    return InputError(f"{rows.place(k)}: a link needs two nodes, but this is {quoted(row)}{hint}")


def _check_quotation_marks(rows: Rows, start: int, sources: Any, targets: Any) -> None:
    """Refuse a label with a line break, which is what two stray quotation marks produce."""
    before_tail = len(rows.cells) - start  # a tail has no such cell
    broken = (sources[:before_tail] + targets[:before_tail]).str.contains("\n", regex=False)
    if broken.any():
        raise InputError(f"{rows.place(start + int(broken.argmax()))}: unmatched quotation mark")


def _header_may_recur(end_names: Sequence[str], nodes: Sequence[str]) -> bool:
    """Return whether to search the rows for a second header. A name such as node1 may be a node."""
    if len(end_names) != 2 or end_names[0][-1:].isdigit():
        return False
    return end_names[0].lower() in "\n".join(nodes).lower()


def _check_header_comes_once(
    rows: Rows, start: int, sources: Any, targets: Any, end_names: Sequence[str]
) -> None:
    """Refuse a header among the links, as is left when two files are joined."""
    source_name, target_name = (name.lower() for name in end_names)
    again = (sources.str.lower() == source_name) & (targets.str.lower() == target_name)
    if again.any():
        raise InputError(
            f"{rows.place(start + int(again.argmax()))}: the header comes again; "
            "keep only the first"
        )


def _check_widths(rows: Rows, start: int, names: Sequence[str], ends: ColumnPair) -> None:
    """Refuse a table in which a few rows have extra cells, or which is a matrix of 0 and 1."""
    cells = rows.cells[start:]
    rows_by_width = Counter(map(len, cells))
    width = max(rows_by_width)
    if width <= 2:
        return
    if rows_by_width[width] < len(cells) / 2 and width > len(names):
        k = next(k for k, row in enumerate(cells) if len(row) == width)
        weighted = width == 3 and ends == FIRST_TWO and as_number(cells[k][2]) is not None
        or_weight = " (or 1,2,3 if the third is a weight)" if weighted else ""
        raise InputError(
            f"{rows.place(start + k)}: {width} cells where most rows have fewer; a label that "
            "holds the separator needs quotation marks, further cells need "
            f"{columns_flag(ends)}{or_weight}, or {_LISTS_ADVICE}"
        )
    if len(cells) > 2 and all(set(row) <= {"0", "1"} for row in cells):
        raise InputError(f"{rows.source}: every cell is 0 or 1, so this is a matrix, not a list")


def columns_flag(columns: Sequence[int]) -> str:
    """Return the flag that chooses these columns. Users count columns from 1."""
    return "--columns " + ",".join(str(k + 1) for k in columns)
