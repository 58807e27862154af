"""Calling a user's function that draws a family's graphs, with the seed in the right place."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from meanfield import InputError

_SEED_NAMES = ("seed", "rng", "random_state", "random_seed")
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def call_family(function: Callable[..., Any], n: int, seed: int) -> Any:
    """Return the graph of n nodes that the function draws from this seed."""
    arguments, keywords = _arguments_for(function, n, seed)
    return function(*arguments, **keywords)


def check_family_function(function: Callable[..., Any]) -> None:
    """Refuse a function that needs more than n and a seed, or that cannot take a seed."""
    name = getattr(_innermost(function), "__name__", "the function")
    if fixed := _fixed_keywords(function).intersection((*_SEED_NAMES, "n")):
        raise InputError(
            f"the family {name} has its '{min(fixed)}' fixed, but a study must choose that for "
            "each replicate; leave it out"
        )
    signature = _signature_of(function)
    if signature is None:
        return
    arguments, keywords = _arguments_for(function, 0, 0)
    is_from_networkx = str(getattr(_innermost(function), "__module__", "")).startswith("networkx.")
    try:
        given = signature.bind_partial(*arguments, **keywords).arguments
    except TypeError:
        given = None
    if given is None or (is_from_networkx and not _seed_name(signature)):
        raise InputError(
            f"the family {name} must take the number of nodes and a seed, as f(n, seed) does; "
            "if it needs no seed, wrap it in a function that ignores one"
        )
    missing = [
        parameter.name
        for parameter in signature.parameters.values()
        if parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and parameter.name not in given
    ]
    if missing:
        settings = ", ".join(f"{keyword}=..." for keyword in missing)
        raise InputError(
            f"the family {name} also needs {' and '.join(map(repr, missing))}, but a study gives "
            f"it only n and a seed; use functools.partial({name}, {settings})"
        )


def unnamed_seed_argument(function: Callable[..., Any]) -> str | None:
    """Return the name of the argument that gets the seed, if that name does not say "seed"."""
    signature = _signature_of(function)
    if signature is None or _seed_name(signature) or len(signature.parameters) < 2:
        return None
    name = list(signature.parameters)[1]
    return None if name.startswith("_") else name


def _arguments_for(
    function: Callable[..., Any], n: int, seed: int
) -> tuple[tuple[int, ...], dict[str, int]]:
    """Pass the seed by its name, so that it cannot land in an argument such as `p`."""
    signature = _signature_of(function)
    seed_name = signature and _seed_name(signature)
    if not signature or not seed_name:
        return (n, seed), {}
    parameters = signature.parameters
    positional = [name for name in parameters if parameters[name].kind in _POSITIONAL]
    if positional[1:2] == [seed_name]:
        return (n, seed), {}
    if "n" in parameters and positional[:1] != ["n"]:
        return (), {"n": n, seed_name: seed}
    return (n,), {seed_name: seed}


def _seed_name(signature: inspect.Signature) -> str | None:
    return next((name for name in _SEED_NAMES if name in signature.parameters), None)


def _signature_of(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):  # some compiled functions have none
        return None


def _innermost(function: Callable[..., Any]) -> Callable[..., Any]:
    return _innermost(function.func) if isinstance(function, partial) else function


def _fixed_keywords(function: Callable[..., Any]) -> set[str]:
    return set(function.keywords) if isinstance(function, partial) else set()
