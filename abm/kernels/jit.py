"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counting, which is slow in hot loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_unliteral = numba.core.types.misc.unliteral
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:12]


def inner(function: Function, *, forceinline: bool = False) -> Function:
    """A kernel that only other kernels may call."""
    kernel = numba.njit(no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS)(function)
    resolve = kernel.get_call_template
    # Numba would compile it again for each constant that it is called with, such as a first 0.
    kernel.get_call_template = lambda given, named: resolve(tuple(map(_unliteral, given)), named)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """An `inner` kernel that is compiled into its callers."""
    return inner(function, forceinline=True)


def entry(function: Function) -> Function:
    """A kernel that Python calls. It is cached on disk if any cache folder is writable."""
    # Numba checks only the entry's own file for changes, so the cache's name covers the others.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
