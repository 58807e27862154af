"""The decorators that compile kernels with Numba: `entry`, `inner` and `inlined`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba

from meanfield.checks import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,  # threads can run kernels side by side
    "error_model": "numpy",  # a division does not test for zero
    "_nrt": False,  # kernels never allocate, so they can do without slow reference counting
    "no_cfunc_wrapper": True,  # nothing calls them from C, and a wrapper takes time to compile
}

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the kernels use machine operations that exist only when "
        "compiled; unset it (to step through the rule in Python, use the engine 'agents')"
    )


def inner(function: Function, *, forceinline: bool = False) -> Function:
    """Return the function as a kernel that only other kernels may call."""
    kernel = numba.njit(no_cpython_wrapper=True, forceinline=forceinline, **_OPTIONS)(function)
    # Numba gives a constant argument, such as 0, a "literal" type of its own, and would compile the
    # kernel again for each. The hook that prevents this is private, so it may be missing.
    with suppress(AttributeError):
        get_call_template = kernel.get_call_template
        unliteral = numba.core.types.misc.unliteral

        def template_for_plain_types(argument_types: Any, keyword_types: Any) -> Any:
            plain_types = tuple(unliteral(argument_type) for argument_type in argument_types)
            return get_call_template(plain_types, keyword_types)

        kernel.get_call_template = template_for_plain_types
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Return the function as an `inner` kernel that is compiled into its callers."""
    return inner(function, forceinline=True)


def entry(function: Function) -> Function:
    """Return the function as a kernel that Python calls, cached on disk if that is possible."""
    kernel = numba.njit(**_OPTIONS)(function)
    # The cache builds on Numba's private classes. If those move, kernels are compiled each time.
    with suppress(Exception):
        from abm.kernels.cache import ForgivingCache, cache_tag

        # Numba names the cache files after the function.
        function.__qualname__ += f"_{cache_tag()}"
        kernel._cache = ForgivingCache(function)
    return cast(Function, kernel)
