"""Adjacency matrices: as delimited text, and in the Matrix Market format."""

import io
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse

from experiments.formats.networks.labels import canonical
from experiments.formats.networks.raw import RawNetwork, as_number, check_size, parse_weights
from experiments.formats.networks.rows import Row, Rows
from experiments.formats.networks.tables import names_link_ends
from meanfield import InputError
from meanfield.internal import Floats

_MOST_TITLE_LINES = 5
# An edge list may have this many columns (two ends, a weight, a time), and so be square by chance.
_WIDEST_EDGE_LIST = 4


def adjacency_matrix(rows: Rows, *, forced: bool) -> RawNetwork | None:
    """None if the rows are better read as an edge list."""
    cells = rows.cells
    if not forced and any(map(names_link_ends, cells[:_MOST_TITLE_LINES])):
        return None
    if not forced and rows.comments and rows.comments[0][1].split()[1:2] in (["sym"], ["asym"]):
        return None
    for start in range(min(_MOST_TITLE_LINES, len(cells))):
        if (shape := _square(cells[start:], forced)) is not None:
            break
        if all(as_number(cell) is not None for cell in cells[start]):
            break  # numbers are never a title
    if shape is None:
        _refuse_if_ragged_matrix(rows, forced)
        return None
    labels, skipped_rows, skipped_columns = shape
    first = start + skipped_rows
    size = len(cells) - first
    values = np.zeros((size, size))
    for k, row in enumerate(cells[first:]):
        filled = [cell or "0" for cell in row[skipped_columns:]]
        values[k, : len(filled)] = _parse_row(filled, rows.place(first + k))
    if not forced and labels is None and size <= _WIDEST_EDGE_LIST:
        binary = np.isin(values, (0, 1)).all()
        hollow, symmetric = not values.diagonal().any(), np.array_equal(values, values.T)
        if size == 2 and not (hollow and symmetric):
            return None
        if not binary and not (hollow and symmetric):
            if not hollow and not symmetric:
                return None
            raise InputError(
                f"{rows.place(first)}: these {size} rows could be a matrix or a list of weighted "
                "links; say --layout matrix or --layout edges"
            )
    if labels is not None and skipped_columns:
        values = values[:, _column_order(labels, cells[start][-size:])]
    raw = _from_matrix(rows.source, sparse.coo_array(values), labels, first_number=0)
    if start:
        raw.remarks.append(f"line {rows.lines[start - 1]} and above were read as a title")
    return raw


def matrix_market(source: str, text: str) -> RawNetwork:
    banner, _, rest = text.lstrip().partition("\n")
    banner = "%%MatrixMarket " + " ".join(banner.lower().split()[1:])
    data = f"{banner}\n{rest.replace(',', '.').rstrip()}\n".encode()
    try:
        height, width, entries = scipy.io.mminfo(io.BytesIO(data))[:3]
        if height != width:
            raise InputError(f"{source}: an adjacency matrix is square, not {height} by {width}")
        check_size(source, height, entries)
        matrix = sparse.coo_array(scipy.io.mmread(io.BytesIO(data), spmatrix=False))
    except InputError:
        raise
    except (ValueError, OverflowError, IndexError, RuntimeError) as error:
        raise InputError(f"{source}: not valid Matrix Market: {error}") from None
    if matrix.dtype.kind == "c" or not np.isfinite(matrix.data).all():
        raise InputError(f"{source}: the weights must be real, finite numbers")
    return _from_matrix(source, matrix, None, first_number=1)


def _column_order(down: Sequence[str], across: Sequence[str]) -> list[int]:
    if set(down) != set(across):
        down, across = list(map(canonical, down)), list(map(canonical, across))
    column = {label: k for k, label in enumerate(across)}
    return [column[label] for label in down]


def _parse_row(cells: list[str], place: str) -> Floats:
    return parse_weights(cells, lambda _: place)


def _square(cells: list[Row], forced: bool) -> tuple[list[str] | None, int, int] | None:
    """The labels, and how many rows and columns they take, if the rest is square."""
    top, size = cells[0], len(cells)
    if not 2 <= size <= len(top) + 1:
        return None
    down, across = [canonical(row[0]) for row in cells[1:]], top[1 - size :]
    has_corner = forced or len(top) < size or as_number(top[0]) is None
    if (
        has_corner
        and len(set(across)) == len({row[0] for row in cells[1:]}) == len(down) > 1
        and sorted(map(canonical, across)) == sorted(down)
        and max(map(len, cells)) <= size
        and _mostly_numbers([cell for row in cells[1:3] for cell in row[1:]])
    ):
        return [row[0] for row in cells[1:]], 1, 1
    if all(len(row) == size for row in cells) and (forced or _mostly_numbers(top)):
        return None, 0, 0
    if all(len(row) == size - 1 == len(set(top)) for row in cells) and _mostly_numbers(cells[1]):
        binary = all(cell in ("0", "1") for row in cells[1:] for cell in row)
        if forced or len(top) > _WIDEST_EDGE_LIST or (binary and len(top) > 2):
            return list(top), 1, 0
    return None


def _mostly_numbers(cells: Sequence[str]) -> bool:
    """A stray word in a matrix is an error to be named, not a sign of another layout."""
    return 3 * sum(as_number(cell or 0) is not None for cell in cells) > 2 * len(cells)


def _refuse_if_ragged_matrix(rows: Rows, forced: bool) -> None:
    """Rows full of zeros and ones are a matrix gone wrong, never an edge list."""
    body = rows.cells[len(rows.cells) // 2 :][:50]
    width = max(map(len, body))
    wide = width > _WIDEST_EDGE_LIST and all(as_number(c or 0) is not None for c in body[0][1:])
    binary = width > 2 and all(as_number(cell) in (0, 1) for row in body for cell in row)
    names = {cell for cell in rows.cells[0] if as_number(cell) is None}
    mirrored = width > 3 and len(names & {cell for row in rows.cells[1:9] for cell in row}) > 2
    nearly_square = (wide or mirrored) and len(rows.cells) < 2 * width
    if not (forced or nearly_square or (binary and len(rows.cells) > 2)):
        return
    odd = next((k for k, row in enumerate(rows.cells) if k and len(row) != width), 0)
    raise InputError(
        f"{rows.place(odd)}: an adjacency matrix is square, with the same labels down and across, "
        f"but there are {len(rows.cells)} rows and this one has {len(rows.cells[odd])} cells; "
        "for a list of links, say --layout edges"
    )


def _from_matrix(
    source: str, matrix: Any, labels: Sequence[Hashable] | None, first_number: int
) -> RawNetwork:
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
    )
