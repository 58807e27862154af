"""The row that is kept of each replicate, and helpers for its columns of lists.

Rows are Arrow tables, and are stored as they are. See docs/studies.md, "The results folder".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from meanfield.internal import Floats, Ints

KEPT_PATHS = 3  # only the first replicates of a case keep their whole path
# A pilot's replicates have negative indices.
ROWS = pa.schema(
    {
        "case": pa.string(),
        "replicate": pa.int64(),
        "adoption": pa.float64(),
        "controlled": pa.float64(),
        "final": pa.float64(),
        "ended_near": pa.int64(),
        "mean_square_gap": pa.float64(),
        "max_gap": pa.float64(),
        "revisions": pa.int64(),
        "path": pa.list_(pa.float64()),
        "passage_time": pa.float64(),
        "by_type": pa.list_(pa.float64()),
        # Each block's adoption at the end, kept only if runs may find new steady states.
        "final_by_block": pa.list_(pa.float64()),
        # The result of `path_sums` for a whole task, on the task's first row.
        "path_sums": pa.list_(pa.float64()),
        # The mean field on the replicate's own graph of a family: overall, then by type.
        "limits": pa.list_(pa.float64()),
        # The means of a user's reporters, followed by their last values.
        "reported": pa.list_(pa.float64()),
        # The result of `Timing.replicate`, which is all that a row of a `passage_case` holds.
        "timed": pa.list_(pa.float64()),
    }
)


def rows_of(case_id: str, indices: range, columns: Mapping[str, Any]) -> Any:
    """Return the table of some replicates. Each of `ROWS` that is not among the `columns` is null.

    A column is an Arrow array, or a NumPy array with a number or a row of numbers per replicate.
    One that `ROWS` lacks is added at the end; only `compare`, which stores nothing, has such.
    """
    count = len(indices)
    table = {field.name: pa.nulls(count, field.type) for field in ROWS}
    table |= {"case": pa.repeat(case_id, count), "replicate": pa.array(indices, pa.int64())}
    for name, values in columns.items():
        is_matrix = isinstance(values, np.ndarray) and values.ndim == 2
        column = as_lists(values, np.ones(count, bool)) if is_matrix else pa.array(values)
        table[name] = column.cast(ROWS.field(name).type) if name in ROWS.names else column
    return pa.table(table)


def on_first_row(values: Floats | Ints, count: int) -> Any:
    """Return a column of `count` lists, of which the first holds the values and the rest none."""
    return as_lists(values[None], np.arange(count) == 0)


def matrix_of(column: Any) -> Floats:
    """Return a column of equally long lists as an array of shape (rows, length)."""
    return np.asarray(pc.list_flatten(column)).reshape(len(column), -1 if len(column) else 0)


def path_sums(paths: Floats, n: int) -> Floats:
    """Return the sums from which the mean and variance of the paths can be found later.

    The result joins the number of paths, the first path, the sum of all paths' differences from
    the first, and the sum of the squared differences. Paths are counted in whole agents, so the
    totals are exact and do not depend on how the replicates were cut into tasks.
    """
    counts = np.rint(paths * n)
    gaps = counts - counts[0]
    return np.concatenate([[len(paths)], counts[0], gaps.sum(axis=0), (gaps**2).sum(axis=0)])


def as_lists(rows: Floats | Ints, present: NDArray[np.bool_]) -> Any:
    """Return a column with the next of `rows` wherever `present` is true, and [] elsewhere."""
    offsets = np.concatenate([[0], np.cumsum(present * rows.shape[1])])
    return pa.ListArray.from_arrays(offsets, rows.ravel())
