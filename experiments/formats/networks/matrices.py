"""Adjacency matrices in a table."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.importing.contents import RawNetwork, parse_weights
from abm.importing.spelling import MISSING, as_number, canonical, some_of
from experiments.formats.networks.delimited_text import Row, Rows
from experiments.formats.networks.link_ends import names_link_ends
from experiments.formats.networks.raw import check_size, two_modes
from meanfield import InputError
from meanfield.internal import Floats

_MOST_TITLE_LINES = 5
_COUNTING = re.compile(r"[VX]?(\d+)", re.IGNORECASE)
# An edge list may have this many columns (two ends, a weight, a time), and so be square by chance.
_WIDEST_EDGE_LIST = 4


def adjacency_matrix(rows: Rows, *, forced: bool) -> tuple[RawNetwork, bool] | None:
    """The network, and whether the rows can hardly be anything else; None unless square."""
    cells = rows.cells
    for start in range(min(_MOST_TITLE_LINES, len(cells))):
        if (shape := _square(cells[start:], forced)) is not None:
            break
        if all(as_number(cell) is not None for cell in cells[start]):
            break  # numbers are never a title
    if shape is None or rows.tail:
        return None
    labels, skipped_rows, skipped_columns = shape
    first, certain = start + skipped_rows, True
    size = len(cells) - first
    named = not forced and not skipped_columns and any(map(names_link_ends, cells[:first]))
    columns = zip(*(row[skipped_columns:] for row in cells[first:][:9]), strict=False)
    worded = not forced and not all(any(map(_is_entry, column)) for column in columns)
    if worded or (named and not labels):
        return None
    values, missing = _entries(rows, first, skipped_columns, size)
    if named or (not forced and labels is None and size <= _WIDEST_EDGE_LIST):
        hollow, symmetric = not values.diagonal().any(), np.array_equal(values, values.T)
        certain = (hollow and symmetric) or (size > 2 and bool(np.isin(values, (0, 1)).all()))
        if not certain and (size == 2 or not (hollow or symmetric)):
            return None
    if labels is not None and skipped_columns:
        order = _column_order(labels, cells[start][-size:]) or range(size)
        values, missing = values[:, order], missing[:, order]
    raw = from_matrix(rows.source, values, labels, first_number=0)
    raw.format = "adjacency matrix"
    raw.remarks += _missing_remarks(missing.sum() - missing.trace())
    if start:
        raw.remarks.append(f"line {rows.lines[start - 1]} and above were read as a title")
    return raw, certain


def two_mode_matrix(rows: Rows) -> RawNetwork | None:
    """People by events, say: rows and columns have labels, none in common, and zeros abound."""
    top, *body = rows.cells
    width, down = max(map(len, rows.cells)) - 1, [row[0] for row in body]
    labels, entries = [*down, *top[-width:]], [cell for row in body[:50] for cell in row[1:]]
    worded = all(label and as_number(label) is None for label in top[-width:])
    if (
        rows.tail
        or len(body) < 2
        or width < 3 - (not top[0])
        or not worded
        or len({*labels} - {""}) < len(down) + width
    ):
        return None
    zeros = len(body[:50]) * width - sum(bool(as_number(cell)) for cell in entries)
    if not all(map(_is_entry, entries)) or 4 * zeros < len(body[:50]) * width:
        return None
    values, missing = _entries(rows, 1, 1, width)
    ends = np.argwhere(values)
    weights, remarks = values[values != 0], [two_modes(len(down), width)]
    remarks += _missing_remarks(missing.sum())
    return RawNetwork(
        rows.source,
        labels,
        ends + np.array([0, len(down)]),
        weights,
        format="two-mode matrix",
        remarks=remarks,
    )


def _entries(rows: Rows, first: int, skipped: int, width: int) -> tuple[Floats, NDArray[np.bool_]]:
    """The values, with 0 for those that are missing, and which those are."""
    values = np.full((len(rows.cells) - first, width), np.nan)
    for k, row in enumerate(rows.cells[first:]):
        # A dash is how people leave out the diagonal.
        cells = ["" if cell == "-" else cell for cell in row[skipped:]]
        values[k, : len(cells)] = parse_weights(cells, lambda _, k=k: rows.place(first + k))  # type: ignore[misc]
    missing = np.isnan(values)
    values[missing] = 0
    return values, missing


def _missing_remarks(count: int) -> list[str]:
    return [f"cells with a missing weight read as no link: {count:,}"] if count else []


def _column_order(down: Sequence[str], across: Sequence[str]) -> list[int] | None:
    """The column of each row's label, or None if the labels do not agree."""
    for spell in (str, canonical, _as_r_spells):
        column = {spell(label): k for k, label in enumerate(across)}
        if len(column) == len(across) and column.keys() == set(map(spell, down)):
            return [column[spell(label)] for label in down]
    numbers = [int(found[1][:9]) for found in map(_COUNTING.fullmatch, across) if found]
    # Columns that are merely counted, as V1, V2, …, follow the order of the rows.
    counted = numbers in (list(range(len(across))), list(range(1, len(across) + 1)))
    numbered_alike = across[0].isdigit() and len(set(down) - set(across)) < len(down) / 2
    in_order = [as_number(label) for label in down] == list(range(1, len(down) + 1))
    fits = counted and len(across) > 2 and (in_order or not numbered_alike)
    return list(range(len(across))) if fits else None


def _as_r_spells(label: str) -> str:
    return re.sub(r"^x(?=\d)", "", re.sub(r"\W", ".", label.casefold()))


def _square(cells: list[Row], forced: bool) -> tuple[list[str] | None, int, int] | None:
    """The labels, and how many rows and columns they take, if the rest is square."""
    top, size = cells[0], len(cells)
    if not 2 <= size <= len(top) + 1:
        return None
    down, across = [row[0] for row in cells[1:]], top[1 - size :]
    # R leaves the corner out, but then its rows are longer, as those of a list of links are not.
    cornerless = len(top) < size and (forced or any(len(row) != len(top) for row in cells))
    may_have_labels = (forced and down == list(across)) or cornerless or as_number(top[0]) is None
    if (
        may_have_labels
        and all(down)
        and len(set(across)) == len(set(down)) == len(down) > 1
        and _column_order(down, across) is not None
        and max(map(len, cells)) <= size
        and _mostly_numbers([cell for row in cells[1:3] for cell in row[1:]])
    ):
        return down, 1, 1
    if all(len(row) == size for row in cells) and (
        forced or (_mostly_numbers(top) and _mostly_numbers([top[0], *down]))
    ):
        return None, 0, 0
    if all(len(row) == size - 1 == len(set(top) - {""}) for row in cells) and _mostly_numbers(
        cells[1]
    ):
        binary = all(cell in ("0", "1") for row in cells[1:] for cell in row)
        if forced or len(top) > _WIDEST_EDGE_LIST or (binary and len(top) > 2):
            return list(top), 1, 0
    return None


def _mostly_numbers(cells: Sequence[str]) -> bool:
    """A stray word in a matrix is an error to be named, not a sign of another layout."""
    return 3 * sum(map(_is_entry, cells)) > 2 * len(cells)


def _is_entry(cell: str) -> bool:
    return cell.lower() in (*MISSING, "-", "true", "false") or as_number(cell) is not None


def refuse_if_ragged_matrix(rows: Rows, forced: bool) -> None:
    """Rows full of zeros and ones are a matrix gone wrong, never an edge list."""
    cells = rows.cells
    body = cells[len(cells) // 2 :][:50]
    width = max(map(len, body))
    entries = [cell for row in body for cell in row[1:]]
    wide = width > _WIDEST_EDGE_LIST and all(map(_is_entry, body[0][1:])) and len(cells) > 3
    binary = width > 2 and all(as_number(cell) in (0, 1) for row in body for cell in row)
    labelled = width > 3 and len(cells) > 2 and all(cell in ("0", "1", "") for cell in entries)
    names = {cell for cell in cells[0] if as_number(cell) is None}
    mirrored = (
        width > 3
        and _mostly_numbers(entries)
        and len(names & {cell for row in cells[1:9] for cell in row}) > 2
    )
    # A matrix repeats values within a row, which a list of neighbours never does.
    nearly_square = (mirrored or (wide and len(set(body[0])) < len(body[0]))) and len(
        cells
    ) < 2 * width
    if not (forced or nearly_square or labelled or (binary and len(cells) > 2)):
        return
    down, across = [row[0] for row in cells[1:]], cells[0][1 - len(cells) :]
    odd = next((k for k, row in enumerate(cells) if k and len(row) != width), 0)
    strays = [k for k, label in enumerate(down) if label not in across]
    if not binary and not odd and width == len(cells) == len(across) + 1:
        if strays:
            unmatched = [label for label in across if label not in down]
            raise InputError(
                f"{rows.place(strays[0] + 1)}: the matrix has a row {down[strays[0]]!r} but no "
                f"such column; the columns without a row are {some_of(unmatched) or 'none'}"
            )
        if twice := [label for label, count in Counter(down).items() if count > 1]:
            raise InputError(f"{rows.source}: the matrix has the label {twice[0]!r} twice")
    fault = f"this row has {len(cells[odd])} cells where others have {width}"
    if not odd:
        fault = f"this one has {len(cells)} rows of {width} cells"
    advice = "" if binary or labelled or mirrored else "; for a list of links, say --columns"
    raise InputError(f"{rows.place(odd)}: an adjacency matrix is square, but {fault}{advice}")


def from_matrix(
    source: str, matrix: Any, labels: Sequence[Hashable] | None, first_number: int
) -> RawNetwork:
    from scipy import sparse

    matrix = sparse.coo_array(matrix)
    if matrix.dtype.kind == "c" or np.isinf(matrix.data).any():
        raise InputError(f"{source}: the weights must be real, finite numbers")
    check_size(source, matrix.shape[0], 0)
    missing = np.isnan(matrix.data)
    remarks = _missing_remarks((missing & (matrix.row != matrix.col)).sum())
    ends = (matrix.row[~missing], matrix.col[~missing])
    matrix = sparse.coo_array((matrix.data[~missing].astype(float), ends), matrix.shape)
    size, directed = matrix.shape[0], (matrix.tocsr() != matrix.T.tocsr()).nnz > 0
    kept = (matrix.row <= matrix.col) | directed
    check_size(source, size, int(kept.sum()))
    return RawNetwork(
        source,
        nodes=labels or [str(k + first_number) for k in range(size)],
        ends=np.column_stack([matrix.row, matrix.col])[kept].astype(np.int64),
        weights=matrix.data[kept].astype(np.float64),
        directed=directed,
        numbered=labels is None,
        remarks=remarks,
    )
