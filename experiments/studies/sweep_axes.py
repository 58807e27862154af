"""Reading the axes under [sweep] in a study file. See docs/studies.md, "The file"."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from abm.parameters.named_sources import label_or_value
from abm.parameters.table import SOURCE_KEYS
from experiments.formats.value_labels import axis_text
from experiments.user_code.model_keywords import ModelKeywords
from experiments.user_code.reply_functions import code_of, with_distinct_labels
from meanfield import InputError
from meanfield.internal import checks

MAX_CASES = 10_000
_REQUIRED_RANGE_KEYS = ("from", "to", "points")
_RANGE_KEYS = (*_REQUIRED_RANGE_KEYS, "log")
_LARGEST_RANGE_END = 1e15


def expanded_axis(
    key: str, values: object, keywords: ModelKeywords
) -> list[Any] | Mapping[str, Any]:
    """Return the unchecked values of an axis, with a range written out as a list.

    Graphons, networks, families and replies may be a table of labelled values, which is kept.
    """
    if isinstance(values, Mapping):
        items = values if key in (*SOURCE_KEYS, "reply") else _range_values(key, values, keywords)
    else:
        items = checks.listed(f"{key} under [sweep]", values)
    if not items:
        raise InputError(f"{key} under [sweep] is an empty list")
    return items


def _range_values(key: str, span: Mapping[str, Any], keywords: ModelKeywords) -> list[Any]:
    """Return the values of a range such as {from = 0, to = 1, points = 11}."""
    for name in span:
        if name not in _RANGE_KEYS:
            hint = checks.suggestion(name, _RANGE_KEYS)
            raise InputError(f"the range of {key} has no key '{name}'; {hint}")
    log = span.get("log", False)
    if not all(name in span for name in _REQUIRED_RANGE_KEYS) or not isinstance(log, bool):
        raise InputError(
            f"a range is written {key} = {{from = 0, to = 1, points = 11}}, "
            "with log = true if wanted"
        )
    lowest = -_LARGEST_RANGE_END if key in keywords.own and not log else 0
    first = checks.number(f"{key}.from", span["from"], lowest, _LARGEST_RANGE_END, above=log)
    last = checks.number(f"{key}.to", span["to"], lowest, _LARGEST_RANGE_END, above=log)
    points = checks.whole(f"{key}.points", span["points"], 2, MAX_CASES)
    values = np.geomspace(first, last, points) if log else np.linspace(first, last, points)
    if key == "n":
        sizes = [round(value) for value in values.tolist()]
        return list(dict.fromkeys(sizes))  # without repeats, in order
    # Rounding to 12 digits makes 0.3 in a range the same case as 0.3 in a list.
    numbers = [float(f"{value:.12g}") for value in values]
    if key in keywords.own and not log:  # the middle of −0.3 … 0.3 must be 0, and not 1e-17
        numbers = [0.0 if abs(x) < 1e-12 * abs(last - first) else x for x in numbers]
    if keywords.takes_whole_numbers(key) and all(number.is_integer() for number in numbers):
        return [int(number) for number in numbers]
    return numbers


def checked_axis(
    key: str, values: list[Any] | Mapping[str, Any], checked: Callable[[str, object, str], Any]
) -> list[Any]:
    """Return the checked values of an axis, and refuse two with the same label or content."""
    if isinstance(values, Mapping):
        axis = [checked(key, value, str(label)) for label, value in values.items()]
    else:
        axis = [checked(key, value, "") for value in values]
    if key == "reply":
        axis = with_distinct_labels(axis)
    seen: set[object] = set()
    for value in axis:
        content_and_label = {label_or_value(value), axis_text(key, label_or_value(value))}
        if key != "network":  # whether two networks are alike depends on other parameters too
            content_and_label.add(getattr(code_of(value) or value, "digest", value))
        if content_and_label & seen:
            raise InputError(f"{key} lists {label_or_value(value)} twice")
        seen |= content_and_label
    return axis
