"""Find the column or attribute that says who is human and who is a machine, and read it.

The rules are those of docs/network-files.md, "Who is human?".
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from abm.importing.contents import NodeTable, RawNetwork, TypeOptions
from abm.importing.spelling import canonical, column_name, find_column, listing, some_of
from meanfield.checks import InputError
from meanfield.graphon import HUMAN, MACHINE

_HUMAN_WORDS = ("human", "person", "people", "user")
_MACHINE_WORDS = (
    "machine",
    "bot",
    "ai",
    "robot",
    "llm",
    "chatbot",
    "algorithm",
    "computer",
    "automated",
)
_TYPE_WORDS = dict.fromkeys(_HUMAN_WORDS, HUMAN) | dict.fromkeys(_MACHINE_WORDS, MACHINE)
_YES_WORDS = ("1", "true", "t", "yes", "y")
_NO_WORDS = ("0", "false", "f", "no", "n")
_TRUTH_VALUES = dict.fromkeys(_YES_WORDS, True) | dict.fromkeys(_NO_WORDS, False)
_STANDARD_NAMES = {"type": "type", "types": "type", "beta": "beta", "β": "beta", "block": "block"}
# What surrounds the type in the name of a yes-or-no column: is_a_bot, is_bot or bot_flag.
_INDICATOR_AFFIXES = re.compile(r"^isan?(?=bot|ai|robot|human|machine)|^is|flag$")
# Columns of these names hold labels, although the words also mean a human.
_LABEL_COLUMNS = ("user", "person", "users", "people")
_ROWS_TO_GUESS_FROM = 5000
TYPE_FLAGS_HINT = "--type-column NAME and --machines VALUE,... say which are machines"


def type_called(value: object) -> str | None:
    """Return the type that a word such as "Bots" or "person" means, or None."""
    word = column_name(str(value))
    return _TYPE_WORDS.get(word) or _TYPE_WORDS.get(word.removesuffix("s"))


def names_type_or_beta(name: str) -> bool:
    """Return whether a column of this name gives the nodes' types or their β."""
    return _standard_name(name) in ("type", "beta") or _indicated_type(name) is not None


def type_and_beta_columns(
    source: str, columns: Mapping[str, list[Any]], options: TypeOptions
) -> dict[str, list[Any]]:
    """Return those of the columns `type`, `beta` and `block` that exist, under these names.

    The types may come from a column of another name. If there are neither types nor β, the
    result is empty.
    """
    found = {}
    # In reverse, so that the first of two columns with the same meaning wins.
    for name, values in reversed(list(columns.items())):
        if standard := _standard_name(name):
            found[standard] = values
    if options.type_column is not None:
        type_column = _column_called(source, columns, options.type_column)
    elif options.machines:
        type_column = _column_holding(source, columns, options.machines)
    elif "type" in found and "beta" in found:
        type_column = None
    else:
        type_column = _guess_type_column(columns)
    if type_column is not None:
        found["type"] = _read_types(source, type_column, columns[type_column], options.machines)
    return found if "type" in found or "beta" in found else {}


def with_own_types(raw: RawNetwork, options: TypeOptions) -> RawNetwork:
    """Give `raw` a node table made of its own attributes, if they hold types or β; return it."""
    if options.node_column is not None and options.node_column.lower() != "id":
        raw.nodes = _labels_in_attribute(raw, options.node_column)
    if found := type_and_beta_columns(raw.source, raw.attributes, options):
        source, nodes = raw.source, raw.nodes
        raw.table = NodeTable(
            source,
            nodes,
            columns=raw.attributes,
            place=lambda row: f"{source}, node {nodes[row]!r}",
            model_columns=found,
        )
    return raw


def _labels_in_attribute(raw: RawNetwork, attribute: str) -> list[str]:
    """Return the values of a node attribute as labels, if they tell all nodes apart."""
    names = list(raw.attributes)
    index = find_column(attribute, names)
    labels = [] if index is None else list(map(str, raw.attributes[names[index]]))
    if len(set(labels)) != len(raw.nodes):
        raise InputError(
            f"{raw.source}: no attribute {attribute!r} tells all nodes apart "
            f"(found: {listing(raw.attributes) or 'none'})"
        )
    return labels


def _standard_name(name: str) -> str | None:
    """Return "type", "beta" or "block" if the name is a spelling of one of them."""
    return _STANDARD_NAMES.get(column_name(name))


def _indicated_type(name: str) -> str | None:
    """Return the type that a column such as is_bot marks with a yes, or None for other names."""
    plain = column_name(name)
    if plain in _LABEL_COLUMNS:
        return None
    return type_called(_INDICATOR_AFFIXES.sub("", plain))


def _distinct_values(values: Iterable[Any]) -> set[str]:
    """Return the distinct values, in their canonical spelling."""
    return {canonical(text) for text in set(map(str, values))}


def _column_called(source: str, columns: Mapping[str, list[Any]], wanted: str) -> str:
    """Return the name of the column that the user chose by name or by number."""
    names = list(columns)
    index = find_column(wanted, names)
    if index is None:
        found = listing(columns) or "none"
        raise InputError(f"{source}: there is no column {wanted!r} (found: {found})")
    return names[index]


def _column_holding(source: str, columns: Mapping[str, list[Any]], machines: Sequence[str]) -> str:
    """Return the name of the one column that holds the values that mean a machine.

    A column called "type" is preferred, and then one whose values repeat, as labels do not.
    """
    called_type = [name for name in columns if _standard_name(name) == "type"]
    wanted = _distinct_values(machines)
    holding = [name for name in columns if wanted <= _distinct_values(columns[name])]
    repeating = [
        name for name in holding if len(_distinct_values(columns[name])) < len(columns[name])
    ]
    best = [name for name in called_type if name in holding] or repeating or holding or called_type
    if len(best) != 1:
        raise InputError(
            f"{source}: {len(best) or 'no'} columns hold {some_of(machines)}; "
            f"say --type-column (found: {listing(columns) or 'none'})"
        )
    return best[0]


def _guess_type_column(columns: Mapping[str, list[Any]]) -> str | None:
    """Return the name of the first column whose values read as types.

    Return None if there is none, or if a column called "type" already serves.
    """
    called_type = [name for name in columns if _standard_name(name) == "type"]
    for name in dict.fromkeys([*called_type, *columns]):
        values = _distinct_values(islice(columns[name], _ROWS_TO_GUESS_FROM)) - {""}
        if not values:
            continue
        holds_type_words = all(map(type_called, values))
        # One word throughout is too little evidence to overrule a column called "type".
        is_convincing = name in called_type or len(values) > 1 or not called_type
        is_indicator = _indicated_type(name) is not None and values <= _TRUTH_VALUES.keys()
        if (holds_type_words and is_convincing) or is_indicator:
            return None if name in called_type else name
    return None


def _read_types(source: str, name: str, values: list[Any], machines: Sequence[str]) -> list[Any]:
    """Return the types that the column `name` gives.

    The values in `machines`, or else yes and no, are translated. Any other column is returned as
    it is, to be checked when the network is cleaned.
    """
    spelling = {text: canonical(text) for text in set(map(str, values))}
    if machines:
        if absent := [value for value in machines if canonical(value) not in spelling.values()]:
            raise InputError(
                f"{source}: no node has {absent[0]!r} in the column {name!r}, "
                f"which holds {some_of(values)}"
            )
        wanted = _distinct_values(machines)
        return [MACHINE if spelling[str(value)] in wanted else HUMAN for value in values]
    type_if_yes = _indicated_type(name)
    if type_if_yes and set(spelling.values()) <= {*_TRUTH_VALUES, ""}:
        type_if_no = HUMAN if type_if_yes == MACHINE else MACHINE
        meaning = {True: type_if_yes, False: type_if_no, None: ""}
        return [meaning[_TRUTH_VALUES.get(spelling[str(value)])] for value in values]
    return values
