"""A clear message for a keyword that a public function or class does not take."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from meanfield import checks
from meanfield.checks import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Mesa calls the seed `rng`, and studies call it `seed`, so people try each in the other's place.
_SEED_NAMES = ("seed", "rng", "key", "random_state")


class UnknownKeyword(InputError, TypeError):
    """It is also a TypeError, since that is what Python itself would raise."""


def explains_unknown_keywords(
    function: Callable[Arguments, Result],
) -> Callable[Arguments, Result]:
    """Wrap a function so that an unknown keyword is answered with the one that was meant."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]
    owner = function.__qualname__.removesuffix(".__init__")

    def hint(keyword: str) -> str:
        own_seed_names = [name for name in _SEED_NAMES if name in known]
        if keyword in _SEED_NAMES and own_seed_names:
            return f"give the seed as '{own_seed_names[0]}'"
        return checks.suggestion(keyword, known)

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for keyword in keywords:
            if keyword not in known:
                raise UnknownKeyword(f"{owner} has no keyword '{keyword}'; {hint(keyword)}")
        return function(*arguments, **keywords)

    return checked
