"""Which column or attribute says who is human and who is a machine, and in what words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from abm.importing.contents import NodeTable, RawNetwork, TraitOptions
from abm.importing.spelling import canonical, column_name, find_column, listing, some_of
from meanfield.checks import InputError
from meanfield.graphon import HUMAN, MACHINE

_HUMANS = ("human", "person", "people", "user")
_MACHINES = (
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
_TYPE_WORDS = dict.fromkeys(_HUMANS, HUMAN) | dict.fromkeys(_MACHINES, MACHINE)
_TRUTH = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(
    ("0", "false", "f", "no", "n"), False
)
_OWN_NAMES = {"type": "type", "types": "type", "beta": "beta", "β": "beta", "block": "block"}
FLAGS = "--type-column NAME and --machines VALUE,... say which are machines"


def type_called(value: object) -> str | None:
    word = column_name(str(value))
    return _TYPE_WORDS.get(word) or _TYPE_WORDS.get(word.removesuffix("s"))


def names_a_trait(name: str) -> bool:
    return _OWN_NAMES.get(column_name(name)) in ("type", "beta") or _flagged(name) is not None


def traits_in(
    source: str, columns: Mapping[str, list[Any]], options: TraitOptions
) -> dict[str, list[Any]]:
    """The columns type, beta and block, as far as there are any; nothing without the first two."""
    traits = {
        _OWN_NAMES[column_name(name)]: values
        for name, values in reversed(list(columns.items()))
        if column_name(name) in _OWN_NAMES
    }
    name = _type_column(source, columns, options, keep_own=traits.keys() >= {"type", "beta"})
    if name is not None:
        traits["type"] = _types(source, name, columns[name], options.machines)
    return traits if {"type", "beta"} & traits.keys() else {}


def _flagged(name: str) -> str | None:
    """The type that a column such as is_bot marks with a yes."""
    return (
        type_called(
            re.sub(r"^isan?(?=bot|ai|robot|human|machine)|^is|flag$", "", column_name(name))
        )
        if column_name(name) not in ("user", "person", "users", "people")
        else None
    )


def _spellings(values: Iterable[Any]) -> set[str]:
    return set(map(canonical, set(map(str, values))))


def _type_column(
    source: str, columns: Mapping[str, list[Any]], options: TraitOptions, *, keep_own: bool
) -> str | None:
    names = list(columns)
    if options.type_column is not None:
        if (k := find_column(options.type_column, names)) is None:
            found = listing(columns) or "none"
            raise InputError(
                f"{source}: there is no column {options.type_column!r} (found: {found})"
            )
        return names[k]
    own = [name for name in names if _OWN_NAMES.get(column_name(name)) == "type"]
    if options.machines:
        wanted = _spellings(options.machines)
        fitting = [name for name in names if wanted <= _spellings(columns[name])]
        repeating = [
            name for name in fitting if len(_spellings(columns[name])) < len(columns[name])
        ]
        fitting = [name for name in own if name in fitting] or repeating or fitting or own
        if len(fitting) != 1:
            raise InputError(
                f"{source}: {len(fitting) or 'no'} columns hold {some_of(options.machines)}; "
                f"say --type-column (found: {listing(columns) or 'none'})"
            )
        return fitting[0]
    if keep_own:
        return None
    for name in dict.fromkeys([*own, *names]):
        values = _spellings(islice(columns[name], 5000)) - {""}
        worded = values and all(map(type_called, values))
        if (worded and (name in own or len(values) > 1 or not own)) or (
            values and _flagged(name) and values <= _TRUTH.keys()
        ):
            return None if name in own else name
    return None


def _types(source: str, name: str, values: list[Any], machines: Sequence[str]) -> list[Any]:
    spelt = {value: canonical(value) for value in set(map(str, values))}
    if machines:
        if absent := [m for m in machines if canonical(m) not in spelt.values()]:
            raise InputError(
                f"{source}: no node has {absent[0]!r} in the column {name!r}, "
                f"which holds {some_of(values)}"
            )
        wanted = _spellings(machines)
        return [MACHINE if spelt[str(value)] in wanted else HUMAN for value in values]
    if (yes := _flagged(name)) and set(spelt.values()) <= {*_TRUTH, ""}:
        meaning = {True: yes, False: HUMAN if yes == MACHINE else MACHINE, None: ""}
        return [meaning[_TRUTH.get(spelt[str(value)])] for value in values]
    return values


def with_own_types(raw: RawNetwork, options: TraitOptions) -> RawNetwork:
    """Give a network the node table that its own attributes amount to, if they do."""
    names = list(raw.attributes)
    if options.node_column is not None and options.node_column.lower() != "id":
        k = find_column(options.node_column, names)
        labels = [] if k is None else list(map(str, raw.attributes[names[k]]))
        if len(set(labels)) != len(raw.nodes):
            raise InputError(
                f"{raw.source}: no attribute {options.node_column!r} tells all nodes apart "
                f"(found: {listing(raw.attributes) or 'none'})"
            )
        raw.nodes = labels
    if traits := traits_in(raw.source, raw.attributes, options):
        source, nodes = raw.source, raw.nodes
        raw.table = NodeTable(
            source, nodes, raw.attributes, lambda row: f"{source}, node {nodes[row]!r}", traits
        )
    return raw
