"""Read a network from a NumPy or SciPy adjacency matrix, or from a pandas DataFrame."""

from array import array
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from abm.importing.contents import RawNetwork
from abm.importing.link_filter import LinkFilter, nothing_to_select_by
from abm.importing.spelling import find_column, some_of
from experiments.formats.networks.delimited_text import Rows
from experiments.formats.networks.matrices import WIDEST_EDGE_LIST, from_matrix
from experiments.formats.networks.raw import check_size
from experiments.formats.networks.tables import read_table
from meanfield import InputError
from meanfield.internal import checks

_MATRIX, _FRAME = "the matrix", "the DataFrame"
_HEAD_ROWS = 2000  # past these, a frame is kept as Arrow columns, like a long file


def is_matrix(thing: object) -> bool:
    """Return whether `thing` is a NumPy array of two dimensions, or a SciPy sparse matrix."""
    return sparse.issparse(thing) or (isinstance(thing, np.ndarray) and thing.ndim == 2)


def read_matrix(
    matrix: Any, source: str = _MATRIX, labels: Sequence[Hashable] | None = None
) -> RawNetwork:
    """Return the network of a square matrix. Without `labels`, its nodes are 0 … n − 1."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{source}: an adjacency matrix is square, not {' by '.join(map(str, matrix.shape))}; "
            "give a list of links as a pandas DataFrame"
        )
    if matrix.dtype.kind not in "biuf":  # booleans, signed and unsigned integers, and floats
        raise InputError(f"{source}: the weights must be real numbers, not of type {matrix.dtype}")
    check_size(source, matrix.shape[0], 0)
    if sparse.issparse(matrix):
        # How SciPy happens to store a matrix must not matter, and the user's own stays untouched.
        entries = sparse.csr_array(matrix, copy=True).astype(np.float64)
        entries.sum_duplicates()
        entries.eliminate_zeros()
    else:
        dense = np.asarray(np.ma.filled(matrix, 0))
        check_size(source, 0, int(np.count_nonzero(dense)) // 2)
        ends = np.nonzero(dense)
        entries = sparse.coo_array((dense[ends].astype(np.float64), ends), dense.shape)
    raw = from_matrix(source, entries, labels or list(range(matrix.shape[0])), first_number=0)
    raw.numbered = labels is None
    raw.format = "adjacency matrix"
    return raw


def read_frame(
    frame: pd.DataFrame, layout: str, columns: Sequence[str], where: LinkFilter | None
) -> RawNetwork:
    """Return the network of a DataFrame, which is a labelled matrix or has a row for each link."""
    checks.choice("layout", layout, ("auto", "edges", "matrix"))
    if columns and (len(columns) not in (2, 3) or layout == "matrix"):
        raise InputError("columns takes A,B or A,B,WEIGHT, and only for a table of links")
    square = None if columns or layout == "edges" else _as_square(frame, forced=layout == "matrix")
    if square is None:
        return _read_links(frame, columns, where)
    if where:
        raise nothing_to_select_by(_FRAME)
    try:
        values = square.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{_FRAME}: a matrix must hold only numbers ({error})") from None
    if layout == "auto" and _may_be_links(square, values):
        raise InputError(
            f"{_FRAME}: these rows could be a matrix or a list of links; name the columns "
            "source and target, or give a matrix as a NumPy array"
        )
    return read_matrix(values, _FRAME, square.index.tolist())


def _as_square(frame: pd.DataFrame, *, forced: bool) -> pd.DataFrame | None:
    """Return the frame with the same nodes along both sides, or None if it is no such matrix."""
    height, width = frame.shape
    if height > 1 and width == height + 1 and _has_names(frame):
        # The labels of the rows may be in the first column.
        frame = frame.iloc[:, 1:].set_axis(pd.Index(frame.iloc[:, 0]), axis=0)
    if height > 1 and frame.shape[1] == height:
        # Labels are compared as text, as a frame that was read from a file has text on top.
        column_of = {str(label): k for k, label in enumerate(frame.columns)}
        if len(column_of) == height and column_of.keys() == set(map(str, frame.index)):
            return frame.iloc[:, [column_of[str(label)] for label in frame.index]]
        only_on_top = isinstance(frame.index, pd.RangeIndex) and len(column_of) == height == width
        all_numbers = all(map(pd.api.types.is_numeric_dtype, frame.dtypes))
        if only_on_top and (forced or (all_numbers and height > WIDEST_EDGE_LIST)):
            return frame.set_axis(frame.columns, axis=0)
    if forced:
        raise InputError(f"{_FRAME}: a matrix needs the same labels on its rows and its columns")
    return None


def _has_names(frame: pd.DataFrame) -> bool:
    """Return whether the columns are named, and not merely numbered."""
    return not pd.api.types.is_integer_dtype(frame.columns)


def _may_be_links(square: pd.DataFrame, values: Any) -> bool:
    """Return whether a tiny frame without labels may be links that are square by chance."""
    if len(square) > WIDEST_EDGE_LIST or not isinstance(square.index, pd.RangeIndex):
        return False
    binary = np.isin(values, (0, 1)).all()
    return bool(np.nan_to_num(values.diagonal()).any() and not binary)


@dataclass
class _FrameRows(Rows):
    """The text of a DataFrame. A row's "line" is its position, and that of a header is −1."""

    index: Any = None

    def place(self, row: int) -> str:
        position = self.line_numbers[row]
        return f"{self.source}, row {self.index[position]}" if position >= 0 else self.source


def _read_links(
    frame: pd.DataFrame, columns: Sequence[str], where: LinkFilter | None
) -> RawNetwork:
    """Return the links in a frame, whose columns are judged by their text, as a file's are."""
    if isinstance(frame.index, pd.MultiIndex):  # as after `groupby`
        frame = frame.reset_index(allow_duplicates=True)
    if frame.shape[1] < 2 or frame.empty:
        raise InputError(f"{_FRAME}: a table of links needs two columns, and at least one row")
    check_size(_FRAME, 0, len(frame))
    names = list(map(str, frame.columns))
    has_names = _has_names(frame)
    if not has_names:
        columns = [_position(column, names) for column in columns]
        if where:
            where = LinkFilter({_position(key, names): v for key, v in where.values.items()})
    rows = _as_rows(frame, names if has_names else None)
    raw = read_table(rows, "edges", has_names, columns, is_node=None, where=where)

    # The nodes are numbered again from the frame's own values, which so keep their types.
    labels = np.column_stack([frame.iloc[:, k].to_numpy(object) for k in raw.chosen[:2]])
    try:
        codes, nodes = pd.factorize(labels.ravel())
    except TypeError as error:
        raise InputError(f"{_FRAME}: a node's label must be hashable ({error})") from None
    raw.nodes, raw.ends, raw.lines = nodes.tolist(), codes.reshape(-1, 2)[raw.lines], None
    return raw


def _position(column: str, names: Sequence[str]) -> str:
    """Return the number, from 1, of a column whose label is a number too."""
    k = find_column(column, names)
    if k is None:
        raise InputError(f"{_FRAME} has no column {column}; it has {some_of(names, 20)}")
    return str(k + 1)


def _as_rows(frame: pd.DataFrame, names: list[str] | None) -> Rows:
    """Return the frame as rows of text, below a header if its columns have `names`."""
    text = [_as_text(frame.iloc[:, k]) for k in range(frame.shape[1])]
    head = list(zip(*(column[:_HEAD_ROWS].to_pylist() for column in text), strict=True))
    header = [tuple(names)] if names else []
    return _FrameRows(
        _FRAME,
        cells=header + head,
        lines=array("q", range(-len(header), len(head))),
        comments=[],
        tail=[column[_HEAD_ROWS:] for column in text] if len(frame) > _HEAD_ROWS else [],
        starts_with_header=bool(names),
        index=frame.index,
    )


def _as_text(column: Any) -> Any:
    """Return a column as Arrow text, with "" for a null value. No digit of a number is lost."""
    if column.dtype.kind == "f":
        values = pa.array(column.to_numpy(np.float64, na_value=np.nan), from_pandas=True)
    elif column.dtype.kind in "biu":
        values = pa.array(np.asarray(column), from_pandas=True)
    else:
        is_null = column.isna().to_numpy()
        values = pa.array(list(map(str, column.tolist())), pa.string(), mask=is_null)
    return pa.chunked_array([values.cast(pa.string()).fill_null("")])
