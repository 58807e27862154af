"""Read numbers, labels and column names as people write them, and quote them in messages."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

MISSING = ("", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "<na>", "nat")
_NUMBER = re.compile(r"[+\-−]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_WHOLE_NUMBER = re.compile(r"\+?0*(\d+?)([.,]0*)?")
_MAX_DIGITS = 18  # so that the number fits a 64-bit integer
_COLUMNS_SHOWN = 12


def is_null(value: Any) -> bool:
    """Return whether the value is None, NaN, or pandas' NA or NaT. Text and arrays never are."""
    import pandas as pd  # not at the top, as the command line reads its flags with this module

    return not isinstance(value, str) and pd.api.types.is_scalar(value) and bool(pd.isna(value))


def is_missing(value: object) -> bool:
    """Return whether the value is null, or text that means a missing number, such as "NA"."""
    return value.strip().lower() in MISSING if isinstance(value, str) else is_null(value)


def as_number(value: object) -> float | None:
    """Return the value as a finite number, or None. A decimal comma counts as a point."""
    text = str(value).strip()
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", ".").replace("−", "-"))
    return number if np.isfinite(number) else None


def whole_number(word: str) -> int | None:
    """Return the integer that a word of digits alone spells, or None for any other word."""
    return int(word) if word.isascii() and word.isdigit() and len(word) <= _MAX_DIGITS else None


def canonical(label: Hashable) -> str:
    """Return a spelling of the label that survives a trip through a spreadsheet.

    So 007, 7 and 7.0 have the same spelling, as do Ann and ANN.
    """
    text = unicodedata.normalize("NFKC", str(label)).strip().removeprefix("'").casefold()
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else " ".join(text.split())


def column_name(cell: str) -> str:
    """Return the name in lower case, with only its letters and digits."""
    return re.sub(r"[\W_]", "", cell.casefold())


def find_column(wanted: str, names: Sequence[str]) -> int | None:
    """Return the index of the column with that name, or else with that number (counted from 1).

    An exact match comes first, then one that ignores case, then one that ignores punctuation too.
    """
    for normalise in (str, str.casefold, column_name):
        target = normalise(wanted)
        candidates = list(map(normalise, names))
        if target and target in candidates:
            return candidates.index(target)
    number = whole_number(wanted)
    return number - 1 if number and number <= len(names) else None


def some_of(values: Iterable[object], most: int = 8) -> str:
    """Return the first few distinct values, quoted for a message."""
    distinct = list(dict.fromkeys(map(str, values)))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(repr(value[:30]) for value in distinct[:most]) + more


def listing(columns: Mapping[str, list[Any]]) -> str:
    """Return the names of the first columns, each with a few of its values, for a message."""
    shown = islice(columns.items(), _COLUMNS_SHOWN)
    return "; ".join(f"{name or '(no name)'}: {some_of(values, most=4)}" for name, values in shown)
