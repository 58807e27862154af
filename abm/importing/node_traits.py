"""The columns or attributes by which a node has its own θ, its own clock, or a commitment."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from abm.importing.spelling import MISSING, as_number, column_name
from meanfield.behaviour import LOOKALIKES, TRAIT_DEFAULTS, checked_trait
from meanfield.checks import Floats, InputError

RULE_NAMES = {column_name(name): name for name in TRAIT_DEFAULTS}
_LOOKALIKES = {column_name(name): meant for name, meant in LOOKALIKES.items()}


def rule_columns(
    source: str, columns: Mapping[str, list[Any]], notify: Callable[[str], None]
) -> dict[str, list[Any]]:
    found = {
        RULE_NAMES[key]: v
        for name, v in columns.items()
        if (key := column_name(name)) in RULE_NAMES
    }
    for name in columns:
        if (meant := _LOOKALIKES.get(column_name(name))) and meant not in found:
            notify(f"{source}: the nodes' {name!r} does nothing; call it {meant!r} if it should")
    return found


def own_rules(columns: Mapping[str, list[Any]], place: Callable[[int], str]) -> dict[str, Floats]:
    """Of those among the `columns` in which any node has a value; NaN for the other nodes."""
    rules = {}
    for name in filter(columns.__contains__, TRAIT_DEFAULTS):
        cells, known = list(map(str, columns[name])), {}
        for cell in dict.fromkeys(cells):
            if cell.strip().lower() not in MISSING:
                number = None if name == "always" else as_number(cell)
                try:
                    known[cell] = checked_trait(name, cell if number is None else number, name)
                except InputError as error:
                    hint = " (or leave it empty, for no commitment)" if name == "always" else ""
                    raise InputError(f"{place(cells.index(cell))}: {error}{hint}") from None
        if known:
            rules[name] = np.array([known.get(cell, np.nan) for cell in cells])
    return rules
