"""Validation shared by all three packages, so that a bad value reads the same everywhere."""

import math
import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MAX_BETA = 1e12
MAX_AGENTS = 10**15
MIN_EDGE_SCALE = 1e-9
MAX_TIME = 1e9
MAX_RUNS = 10_000_000
SAMPLINGS = ("fixed", "iid")
PLACEMENTS = ("random", "hubs", "periphery", "best")


class InputError(ValueError):
    """A value or file that cannot be used. The message names the cause."""


def number(name: str, value: object, low: float, high: float, *, above: bool = False) -> float:
    """Return `value` as a float in [low, high], or in (low, high] if `above`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not low <= result <= high or (above and result == low):
        span = f"above {low:g} and at most" if above else f"between {low:g} and"
        raise InputError(f"{name} must be {span} {high:g}, not {result:.12g}")
    return result + 0.0  # turns -0.0 into 0.0


def share(name: str, value: object) -> float:
    return number(name, value, 0, 1)


def rationality(name: str, value: object) -> float:
    return number(name, value, 0, MAX_BETA)


def edge_scale(value: object) -> float:
    return number("edge_scale", value, MIN_EDGE_SCALE, 1)


def payoff_scale(value: object) -> float | str:
    if not isinstance(value, str):
        return number("payoff_scale", value, 1e-3, MAX_AGENTS)
    word = value.strip().lower().replace("_", "-").replace(" ", "-")
    return choice("payoff_scale", word, ("n", "mean-degree"))


def tolerance(value: object) -> float:
    return number("tolerance", value, 1e-9, 1)


def whole(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}, not {int(value):,}")
    return int(value)


def agent_count(value: object) -> int:
    return whole("n", value, 2, MAX_AGENTS)


def suggestion(word: object, options: Iterable[str]) -> str:
    """A sentence's ending that offers the one option that was surely meant, or lists them all."""
    known, typed = list(options), "".join(_words(str(word)))
    mistyped = [option for option in known if _is_typo(typed, "".join(_words(option)))]
    close = mistyped or [option for option in known if typed in _words(option)]
    return f"did you mean '{close[0]}'?" if len(close) == 1 else f"choose from {', '.join(known)}"


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _is_typo(typed: str, meant: str) -> bool:
    """Whether two neighbouring letters are swapped, or one letter is added, lost or wrong.

    A looser likeness also joins opposites, such as "unfixed" and "fixed", or "min" and "max".
    """
    if typed == meant:
        return True
    if typed[:1] != meant[:1]:
        return False
    long_enough = max(len(typed), len(meant)) > 3
    while typed[:1] == meant[:1]:
        typed, meant = typed[1:], meant[1:]
    swapped = typed[:2][::-1] + typed[2:] == meant
    one_letter = typed[1:] in (meant, meant[1:]) or typed == meant[1:]
    return swapped or (one_letter and long_enough)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    known = list(options)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} cannot be {value!r}; {suggestion(value, known)}")
    return value


def listed(name: str, values: object) -> list[Any]:
    items = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(items, list | tuple | range):
        raise InputError(f"{name} must be a list, not {values!r}")
    return list(items)


def numbers(name: str, values: object, high: float) -> Floats:
    """A read-only copy of a list of numbers in [0, high]; an error names the entry."""
    if (
        isinstance(values, np.ndarray)
        and values.ndim == 1
        and values.dtype.kind in "fiu"
        and np.all((values >= 0) & (values <= high))
    ):
        result = values.astype(np.float64)
    else:
        items = enumerate(listed(name, values))
        result = np.array([number(f"{name}[{k}]", item, 0, high) for k, item in items])
    result.setflags(write=False)
    return result


def initial_shares(initial: object, blocks: int) -> Floats:
    """The starting share of each block, from one share or one a block."""
    if isinstance(initial, Real):
        return np.full(blocks, share("initial", initial))
    shares = numbers("initial", initial, 1)
    if len(shares) not in (1, blocks):
        raise InputError(
            f"initial needs one share, or one for each of the {blocks} blocks, not {len(shares)}"
        )
    return np.broadcast_to(shares, blocks).copy()
