"""Copy the numeric matrices of a .mat file, on standard input, to an .npz on standard output.

This runs as a process of its own, because SciPy's reader can crash on a damaged file.
"""

import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
from scipy import sparse


def _matrices(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the numeric arrays in a MATLAB variable by name, and a sparse matrix as its parts."""
    if sparse.issparse(value):
        parts = sparse.coo_array(value)
        for part in ("row", "col", "data", "shape"):
            yield f"{name}_{part}", np.asarray(getattr(parts, part))
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:  # the SuiteSparse collection keeps its matrix in a struct
            yield from _matrices(f"{name}.{field}", value[field].item())
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, value


def main(max_cells: int) -> None:
    """Convert the file, or exit with a message if a dense matrix has more than `max_cells`."""
    file = io.BytesIO(sys.stdin.buffer.read())
    for name, shape, kind in scipy.io.whosmat(file):
        if kind not in ("sparse", "logical") and np.prod(shape, dtype=float) > max_cells:
            sys.exit(f"{name} has more cells than the limit of {max_cells:,}")
    arrays: dict[str, Any] = {}
    for name, value in scipy.io.loadmat(file, spmatrix=False).items():
        arrays.update(_matrices(name, value))
    packed = io.BytesIO()
    np.savez(packed, **arrays)
    sys.stdout.buffer.write(packed.getbuffer())


if __name__ == "__main__":
    main(int(sys.argv[1]))
