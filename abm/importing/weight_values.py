"""Turn the weights of links, as a file or a graph gives them, into numbers."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.importing.spelling import MISSING, as_number, some_of
from meanfield.checks import Floats, InputError

# The weight of a link that has no weight field at all. An empty field is a missing weight instead.
NO_WEIGHT = "1"
_WEIGHT_WORDS = dict.fromkeys(MISSING, np.nan) | {"true": 1, "yes": 1, "false": 0, "no": 0}
_NUMBER_TYPES = {int, float, np.int64, np.float64}
_PLAIN_NUMBER = r"^-?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]+)?$"
_TRIAL_CELLS = 100


def parse_weights(values: Sequence[Any], place: Callable[[int], str]) -> Floats:
    """Return the weights as numbers, with NaN for an empty cell, an "NA" and the like.

    `values` may be a pandas Series of text. `place(k)` says where the k-th value stands, for the
    message if it is not a finite number.
    """
    weights = _plain_numbers(values)
    others = np.flatnonzero(~np.isfinite(weights))
    if not len(others):
        return weights
    listed = values.array if isinstance(values, pd.Series) else _as_objects(values)
    try:
        # For speed, each distinct value is parsed only once.
        codes, distinct = pd.factorize(listed[others], use_na_sentinel=False)
    except TypeError:  # a list or an array cannot be hashed, but its text can
        return parse_weights(list(map(str, values)), place)
    numbers = [
        _WEIGHT_WORDS.get(str(value).strip().lower(), as_number(value)) for value in distinct
    ]
    if None in numbers:
        bad = numbers.index(None)
        where = place(int(others[np.argmax(codes == bad)]))
        if spells_infinity(str(distinct[bad])):
            raise InputError(f"{where}: the weight is {distinct[bad]}, but weights must be finite")
        raise InputError(f"{where}: the weight {distinct[bad]!r} is not a number")
    weights[others] = np.array(numbers, np.float64)[codes]
    return weights


def spells_infinity(word: str) -> bool:
    """Return whether a word is "inf" or "infinity", with any sign and in any letter case."""
    return word.strip().lstrip("+-").lower() in ("inf", "infinity")


def renaming_advice(numeric_attributes: Iterable[str]) -> str:
    """Return how to make one of these attributes of links their weight, or "" if there is none."""
    names = some_of(numeric_attributes)
    return f"its links have numbers in {names}; to use one, call it 'weight'" if names else ""


def _as_objects(values: Sequence[Any]) -> Any:
    return np.fromiter(values, object, len(values))


def _plain_numbers(values: Sequence[Any]) -> Floats:
    """Return the values that can be converted in bulk, which is quick, and NaN for the rest."""
    if isinstance(values, pd.Series):
        return _numbers_in_text(pa.array(values))
    types = set(map(type, values))
    with suppress(OverflowError, UnicodeError):
        if types == {str}:
            return _numbers_in_text(pa.array(values, pa.string()))
        if types <= _NUMBER_TYPES:
            return np.array(values, np.float64)
    return np.full(len(values), np.nan)


def _numbers_in_text(text: Any) -> Floats:
    """Return the numbers in an Arrow array of text, with NaN for anything but a plain number."""
    with suppress(pa.ArrowInvalid):
        text[:_TRIAL_CELLS].cast(pa.float64())  # failing on a whole column of words is slow
        return np.asarray(text.cast(pa.float64())).copy()
    plain = pc.if_else(pc.match_substring_regex(text, _PLAIN_NUMBER), text, "nan")
    return np.asarray(pc.replace_substring(plain, ",", ".").cast(pa.float64())).copy()
