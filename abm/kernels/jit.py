"""How kernels are compiled and cached."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from abm.kernels.cache import ForgivingCache, cache_tag
from meanfield.checks import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so they can do without reference counting, which is slow in hot loops.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_unliteral = numba.core.types.misc.unliteral
_CACHE_TAG = cache_tag()

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the kernels use machine operations that exist only when "
        "compiled; unset it (to step through the rule in Python, use the engine 'agents')"
    )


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
    function.__qualname__ += f"_{_CACHE_TAG}"
    kernel = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        kernel._cache = ForgivingCache(function)
    return cast(Function, kernel)
