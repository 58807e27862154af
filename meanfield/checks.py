"""Checks of input that all three packages share, so that a bad value reads the same everywhere.

Each check returns the value in its standard form, or raises an `InputError`. Its argument `name` is
what the message calls the value.
"""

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
MIN_PAYOFF_SCALE = 1e-3
MIN_TOLERANCE = 1e-9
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
    """Return `value` as a float in [0, 1]."""
    return number(name, value, 0, 1)


def rationality(name: str, value: object) -> float:
    """Return `value` as a rationality β, a float in [0, `MAX_BETA`]."""
    return number(name, value, 0, MAX_BETA)


def edge_scale(value: object) -> float:
    """Return `value` as an edge scale ε, a float in [`MIN_EDGE_SCALE`, 1]."""
    return number("edge_scale", value, MIN_EDGE_SCALE, 1)


def payoff_scale(value: object) -> float | str:
    """Return `value` as a payoff scale: a positive float, "n" or "mean-degree"."""
    if not isinstance(value, str):
        return number("payoff_scale", value, MIN_PAYOFF_SCALE, MAX_AGENTS)
    word = value.strip().lower().replace("_", "-").replace(" ", "-")
    return choice("payoff_scale", word, ("n", "mean-degree", "degree"))


def tolerance(value: object) -> float:
    """Return `value` as a float in [`MIN_TOLERANCE`, 1]."""
    return number("tolerance", value, MIN_TOLERANCE, 1)


def whole(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int in [low, high]. A float such as 3.0 is accepted."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not low <= int(value) <= high:
        raise InputError(f"{name} must be between {low:,} and {high:,}, not {int(value):,}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """Return `value`, which must be true or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r:.60}")
    return bool(value)


def agent_count(value: object) -> int:
    """Return `value` as a number of agents, an int in [2, `MAX_AGENTS`]."""
    return whole("n", value, 2, MAX_AGENTS)


def suggestion(word: object, options: Iterable[str]) -> str:
    """Return the end of a message: the one option that was surely meant, or else all options."""
    known = list(options)
    typed = "".join(_words(str(word)))
    close = [option for option in known if _is_typo(typed, "".join(_words(option)))]
    if not close:  # perhaps only one word of a longer name was typed
        close = [option for option in known if typed in _words(option)]
    if len(close) == 1:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(known)}"


def _words(name: str) -> list[str]:
    """Return the runs of letters and digits in a name, in lower case."""
    return re.findall(r"[^\W_]+", name.casefold())


def _is_typo(typed: str, meant: str) -> bool:
    """Return whether two adjacent letters are swapped, or one letter is added, lost or wrong.

    Equal words count too. The first letter must be right, and words of up to three letters may only
    have a swap. A looser likeness would join opposites, such as "unfixed" and "fixed".
    """
    if typed == meant:
        return True
    if typed[:1] != meant[:1]:
        return False
    long_enough = max(len(typed), len(meant)) > 3
    # Drop the common beginning, so that the mistake is in the first letter of what remains.
    while typed[:1] == meant[:1]:
        typed, meant = typed[1:], meant[1:]
    swapped = typed[:2][::-1] + typed[2:] == meant
    added = typed[1:] == meant
    lost = typed == meant[1:]
    wrong = typed[1:] == meant[1:]
    return swapped or (long_enough and (added or lost or wrong))


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """Return `value`, which must be one of the `options`."""
    known = list(options)
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{name} cannot be {value!r}; {suggestion(value, known)}")
    return value


def choice_in_any_case(name: str, value: object, options: Iterable[str]) -> str:
    """Return the one of the lower-case `options` that `value` spells, in any case."""
    return choice(name, value.strip().lower() if isinstance(value, str) else value, options)


def listed(name: str, values: object) -> list[Any]:
    """Return a list, tuple, range or array as a list."""
    items = values.tolist() if isinstance(values, np.ndarray) else values
    if not isinstance(items, list | tuple | range):
        raise InputError(f"{name} must be a list, not {values!r}")
    return list(items)


def numbers(name: str, values: object, high: float) -> Floats:
    """Return a list of numbers in [0, high] as a new read-only array. An error names the entry."""
    # A valid array is accepted whole, since checking entry by entry is slow.
    if (
        isinstance(values, np.ndarray)
        and values.ndim == 1
        and values.dtype.kind in "fiu"  # floats, and signed or unsigned integers
        and np.all((values >= 0) & (values <= high))
    ):
        result = values.astype(np.float64)
    else:
        items = enumerate(listed(name, values))
        result = np.array([number(f"{name}[{k}]", item, 0, high) for k, item in items])
    result.setflags(write=False)
    return result


def initial_shares(initial: object, blocks: int) -> Floats:
    """Return the starting share of each block, given one share for all or one per block."""
    if isinstance(initial, Real):
        return np.full(blocks, share("initial", initial))
    shares = numbers("initial", initial, 1)
    if len(shares) not in (1, blocks):
        raise InputError(
            f"initial needs one share, or one for each of the {blocks} blocks, not {len(shares)}"
        )
    return np.broadcast_to(shares, blocks).copy()
