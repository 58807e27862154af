"""NumPy, SciPy and MATLAB arrays: an adjacency matrix, or a row for each link. Never pickles."""

import io
import math
import re
import subprocess
import sys
import warnings
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # which loads its parts only when they are used

from abm.importing.contents import MAX_CELLS, RawNetwork
from abm.importing.spelling import some_of
from experiments.formats.networks import archives
from experiments.formats.networks.delimited_text import Rows, rows_of_cells
from experiments.formats.networks.matrices import from_matrix
from experiments.formats.networks.raw import check_size
from meanfield import InputError

_USUAL_NAMES = re.compile(r"(^|\.)(a|w|g|network|graph)$|adj|edge|link", re.IGNORECASE)
_WIDEST_LIST, _MATLAB_SECONDS = 4, 120


def read_npy(source: str, data: bytes) -> RawNetwork | Rows:
    return _network(source, _array(source, data), first_number=0)


def read_npz(source: str, data: bytes, limit: int, first_number: int = 0) -> RawNetwork | Rows:
    with archives.opened(source, data, limit) as archive:
        members = {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}
    found = _matrices(source, members)
    usable = {name: m for name, m in found.items() if m.ndim == 2 and _may_be_network(m)}
    if not usable:
        shapes = ", ".join(f"{name} {matrix.shape}" for name, matrix in islice(found.items(), 8))
        raise InputError(
            f"{source}: no array is a square matrix or a list of links (found: {shapes or 'none'})"
        )

    def likelihood(name: str) -> tuple[bool, bool]:
        return bool(_USUAL_NAMES.search(name)), usable[name].shape[0] == usable[name].shape[1]

    name = max(usable, key=likelihood)
    network = _network(source, usable[name], first_number)
    if len(found) > 1:
        network.remarks.append(f"of the arrays {some_of(found)}, {name!r} was taken")
    return network


def read_mat(source: str, data: bytes, limit: int) -> RawNetwork | Rows:
    child = [sys.executable, "-P", str(Path(__file__).with_name("matlab_child.py")), str(MAX_CELLS)]
    try:
        done = subprocess.run(child, input=data, capture_output=True, timeout=_MATLAB_SECONDS)
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    except subprocess.TimeoutExpired:
        raise InputError(f"{source}: the MATLAB file is damaged") from None
    if done.returncode:
        raise InputError(f"{source}: the MATLAB file cannot be read ({said or 'it is damaged'})")
    return read_npz(source, done.stdout, limit, first_number=1)


def _array(source: str, data: bytes) -> Any:
    """Read without trusting the header, which may claim any size."""
    file, npy = io.BytesIO(data), np.lib.format
    try:
        older = npy.read_magic(file)[0] == 1
        read_header: Any = npy.read_array_header_1_0 if older else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, by_column, kind = read_header(file)
        if not kind.hasobject:
            values = np.frombuffer(data, kind, math.prod(shape), file.tell())
            return values.reshape(shape, order="F" if by_column else "C")
    except Exception as error:  # the header is parsed as Python, which fails in many ways
        raise InputError(f"{source}: the NumPy file is damaged ({error})") from None
    raise Pickled(
        f"{source}: the array holds pickled objects, which are never loaded, as they can run "
        "code; save a plain numeric array, or use scipy.sparse.save_npz"
    )


class Pickled(InputError):
    pass


def _matrices(source: str, members: Mapping[str, bytes]) -> dict[str, Any]:
    """Each array, with the parts of a sparse matrix put together."""
    found, pickled = {}, None
    for name, data in members.items():
        try:
            found[name] = _array(source, data)
        except Pickled as error:
            pickled = error
    if pickled and not any(array.ndim == 2 or "shape" in name for name, array in found.items()):
        raise pickled
    for stem in [name.removesuffix("shape") for name in found if name.endswith("shape")]:
        if f"{stem}data" in found:
            names = ("shape", "data", "format", "indices", "indptr", "row", "col", "coords")
            parts = {
                part: found.pop(stem + part, None) for part in (*names, "offsets", "_is_array")
            }
            found[stem.rstrip("_.") or "matrix"] = _sparse(source, parts)
    return found


def _sparse(source: str, parts: Mapping[str, Any]) -> Any:
    try:
        shape, data = tuple(map(int, parts["shape"])), parts["data"]
        check_size(source, max(shape), data.size // 2)
        if parts["indptr"] is not None:
            named = "csr" if parts["format"] is None else parts["format"].astype(str).item()
            kind = {
                "csr": scipy.sparse.csr_array,
                "csc": scipy.sparse.csc_array,
                "bsr": scipy.sparse.bsr_array,
            }[named]
            matrix = kind((data, parts["indices"], parts["indptr"]), shape, copy=True)
            matrix.check_format(full_check=True)
            return matrix
        if parts["offsets"] is not None:
            return scipy.sparse.dia_array((data, parts["offsets"]), shape)
        ends = (parts["row"], parts["col"]) if parts["coords"] is None else tuple(parts["coords"])
        return scipy.sparse.coo_array((data, ends), shape)
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, IndexError, ArithmeticError) as error:
        raise InputError(f"{source}: the sparse matrix is damaged ({error})") from None


def _may_be_network(array: Any) -> bool:
    height, width = array.shape
    listed = not scipy.sparse.issparse(array) and (
        2 <= width <= _WIDEST_LIST or height == 2 < width
    )
    return bool(height == width > 1 or (listed and height))


def _network(source: str, array: Any, first_number: int) -> RawNetwork | Rows:
    if array.ndim != 2 or not _may_be_network(array) or array.dtype.kind not in "biufU":
        raise InputError(
            f"{source}: the array is {' by '.join(map(str, array.shape)) or 'one value'} "
            f"({array.dtype}); a network is a square matrix of real numbers, or a row for each link"
        )
    height, width = array.shape
    if height == width and array.dtype.kind != "U":
        if not scipy.sparse.issparse(array):
            check_size(source, height, int(np.count_nonzero(array)) // 2)
            ends = np.nonzero(array)
            array = scipy.sparse.coo_array((array[ends].astype(np.float64), ends), array.shape)
        return from_matrix(source, scipy.sparse.coo_array(array), None, first_number)
    array = array.T if height == 2 < width else array
    check_size(source, 0, len(array))
    if (
        array.dtype.kind in "fb"
        and np.isfinite(array[:, :2]).all()
        and not (array[:, :2] % 1).any()
    ):
        return rows_of_cells(source, (tuple(f"{v:.17g}" for v in row) for row in array.tolist()))
    if array.dtype.kind == "f":
        raise InputError(f"{source}: the first two columns are not whole numbers, so not nodes")
    return rows_of_cells(source, (tuple(map(str, row)) for row in array.tolist()))
