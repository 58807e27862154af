"""Numbers, labels and column names as people write them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

MISSING = ("", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "<na>", "nat")
_NUMBER = re.compile(r"[+\-−]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_WHOLE_NUMBER = re.compile(r"\+?0*(\d+?)([.,]0*)?")


def is_null(value: Any) -> bool:
    """Whether it is None, NaN, or pandas' NA or NaT. Text and arrays never are."""
    return not isinstance(value, str) and pd.api.types.is_scalar(value) and bool(pd.isna(value))


def is_missing(value: object) -> bool:
    """Whether it is null, or text that stands for a missing number, such as "NA"."""
    return value.strip().lower() in MISSING if isinstance(value, str) else is_null(value)


def as_number(value: object) -> float | None:
    """With a decimal point or a decimal comma; None if it is no finite number."""
    text = str(value).strip()
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace(",", ".").replace("−", "-"))
    return number if np.isfinite(number) else None


def whole_number(word: str) -> int | None:
    return int(word) if word.isascii() and word.isdigit() and len(word) < 19 else None


def canonical(label: Hashable) -> str:
    """What stays of a label through a spreadsheet: 007, 7 and 7.0 agree, as do Ann and ANN."""
    text = unicodedata.normalize("NFKC", str(label)).strip().removeprefix("'").casefold()
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else " ".join(text.split())


def column_name(cell: str) -> str:
    return re.sub(r"[\W_]", "", cell.casefold())


def find_column(wanted: str, names: Sequence[str]) -> int | None:
    """By its name, or else by its number from 1."""
    for spell in (str, str.casefold, column_name):
        if spell(wanted) and spell(wanted) in (spelt := list(map(spell, names))):
            return spelt.index(spell(wanted))
    number = whole_number(wanted)
    return number - 1 if number and number <= len(names) else None


def some_of(values: Iterable[object], most: int = 8) -> str:
    """The first few distinct values, for a message."""
    distinct = list(dict.fromkeys(map(str, values)))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(repr(value[:30]) for value in distinct[:most]) + more


def listing(columns: Mapping[str, list[Any]]) -> str:
    shown = islice(columns.items(), 12)
    return "; ".join(f"{name or '(no name)'}: {some_of(values, 4)}" for name, values in shown)
