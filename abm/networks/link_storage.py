"""Turning a list of links into the arrays that the kernels read.

The storages are described in docs/performance.md, "Storage and kernels".
"""

from typing import Any

import numpy as np
from scipy import sparse

from abm.computer.memory import require_memory
from abm.kernels import layout
from abm.kernels.layout import Array, Graph
from abm.networks import tuning
from meanfield.checks import Ints

_PAIRS_PER_CHUNK = 1 << 24


def symmetric_matrix(n: int, ends: Ints) -> Any:
    """Return the boolean adjacency matrix of some links, as a SciPy CSR array.

    `ends` has one row (i, j) per link. Self-loops are dropped, and a repeated link counts once.
    """
    is_loop = ends[:, 0] == ends[:, 1]
    i, j = ends[~is_loop].astype(np.int32).T
    rows = np.concatenate([i, j])
    columns = np.concatenate([j, i])
    return sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), (n, n)).tocsr()


def stored_links(n: int, ends: Ints, storage: str = "") -> Graph:
    """Return the arrays that hold these links, by default in the fastest storage.

    `ends` has one row (i, j) per link. The caller must still fill in each agent's block.
    """
    matrix = symmetric_matrix(n, ends)
    storage = storage or tuning.given_storage(n, matrix.nnz // 2)
    require_memory(tuning.storage_bytes(storage, n, matrix.nnz / 2), f"a network of {n:,} agents")
    arrays = layout.empty_graph(n)._replace(degree=np.diff(matrix.indptr).astype(np.uint32))
    if storage == tuning.SPARSE:
        return arrays._replace(
            offsets=matrix.indptr.astype(np.int64), targets=matrix.indices.astype(np.uint32)
        )
    return arrays._replace(rows=_packed_rows(n, matrix))


def rows_per_chunk(n: int) -> int:
    """Return how many rows of an n × n adjacency matrix to unpack at once, to spare memory."""
    return max(_PAIRS_PER_CHUNK // n, 1)


def _packed_rows(n: int, matrix: Any) -> Array:
    """Return a sparse adjacency matrix in dense storage, which has one bit per pair."""
    rows = layout.zeroed_words(n, layout.word_count(n))
    stride = rows_per_chunk(n)
    for first in range(0, n, stride):
        chunk = slice(first, first + stride)
        packed = np.packbits(matrix[chunk].toarray(), axis=1, bitorder="little")
        rows.view(np.uint8)[chunk, : packed.shape[1]] = packed
    return rows
