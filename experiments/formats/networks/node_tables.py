"""Tables with a row for each node."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from abm.importing.contents import NodeTable, TraitOptions
from abm.importing.node_traits import RULE_NAMES
from abm.importing.node_types import FLAGS, names_a_trait, traits_in, type_called
from abm.importing.spelling import as_number, canonical, column_name, find_column, listing
from experiments.formats.networks.delimited_text import Row, Rows
from meanfield import InputError

_MOST_TITLE_LINES = 10
_NODES = ("node", "nodes", "nodeid", "id", "name", "label", "vertex", "agent", "index")
_NAME_LIKE = re.compile(r".*(id|name|label|key|handle|login|user|account|email|code)")


def node_table(rows: Rows, options: TraitOptions) -> NodeTable:
    asked, first = {options.node_column, options.type_column}, rows.cells[0]
    headed = asked.intersection(first) or any(
        names_a_trait(c) and not type_called(c) for c in first
    )
    for names in () if headed else rows.commented_headers():
        if asked.intersection(names) or any(
            names_a_trait(c) or column_name(c) in _NODES for c in names
        ):
            rows = replace(
                rows, cells=[tuple(names), *rows.cells], lines=rows.lines[:1] + rows.lines
            )
            break
    start, unsure = _first_row(rows, options)
    width = max(map(len, rows.cells[start:]), default=0)
    names = list(rows.cells[start - 1]) if start else [str(k + 1) for k in range(width)]
    del rows.cells[:start], rows.lines[:start]
    if not rows.cells:
        raise InputError(f"{rows.source}: the node table has a header but no rows")
    # R writes no name above its row names. A decimal comma would look the same.
    may_be_decimal = rows.delimiter == "," and "beta" in map(column_name, names)
    if not may_be_decimal and all(len(row) == len(names) + 1 for row in rows.cells):
        names.insert(0, "")
    plain = list(map(column_name, names))
    for name in set(plain) & {*_NODES[:4], "type", "beta", "block"}:
        if plain.count(name) > 1:
            raise InputError(f"{rows.source}: the header has the column '{name}' twice")
    for k, row in enumerate(rows.cells):
        if len(row) > len(names):
            raise InputError(
                f"{rows.place(k)}: {len(row)} cells under a header of {len(names)}; a label or a "
                "decimal comma that holds the separator needs quotation marks"
            )
    columns = {
        name if names.index(name) == k else f"{name} ({k + 1})": [
            row[k] if len(row) > k else "" for row in rows.cells
        ]
        for k, name in enumerate(names)
    }
    rows.cells.clear()  # the table keeps `rows` only for its line numbers
    traits = traits_in(rows.source, columns, options)
    if not traits:
        raise InputError(
            f"{rows.source}: no column says who is human and who is a machine, as 'type', "
            f"'is_bot' or 'beta' would (found: {listing(columns)}); {FLAGS}"
        )
    (key, *others), spares = _node_columns(rows.source, columns, traits, options)
    nodes = columns[key]
    if "" in nodes:
        raise InputError(f"{rows.place(nodes.index(''))}: the node has no label")
    doubtful = [k for k, node in enumerate(nodes) if node[0] == "#" or (unsure and not k)]
    return NodeTable(
        rows.source,
        nodes,
        columns,
        lambda k: f"{rows.source}, line {rows.lines[k]}",
        traits,
        others,
        doubtful,
        spares,
    )


def _first_row(rows: Rows, options: TraitOptions) -> tuple[int, bool]:
    """Where the nodes begin, and whether that row might be a header after all."""
    cells, machines = rows.cells, set(map(canonical, options.machines))
    named = [
        name for name in (options.node_column, options.type_column) if name and not name.isdigit()
    ]
    below = {cell for row in cells[1:200] for cell in row}

    def holds_type(row: Row) -> bool:
        return any(type_called(cell) or canonical(cell) in machines for cell in row[1:])

    def is_header(k: int) -> bool:
        if named:
            return all(find_column(name, cells[k]) is not None for name in named)
        words = [cell for cell in cells[k] if names_a_trait(cell) and not type_called(cell)]
        flags = [j for j, cell in enumerate(cells[k]) if names_a_trait(cell) and type_called(cell)]
        # A column called "bot" has yes and no below it, where a node's row has more types.
        next_rows = cells[k + 1 : k + 9]
        flagged = flags and next_rows and not any(map(holds_type, next_rows))
        return len(cells[k]) > 1 - (k == 0 and len(cells[-1]) == 2) and bool(
            words or (flagged and not machines)
        )

    top = range(min(len(cells), _MOST_TITLE_LINES))
    if (k := next(filter(is_header, top), None)) is not None:
        return k + 1, False
    if named or not options.machines:
        typed = next((k for k in top if any(map(type_called, cells[k][1:]))), 1)
        return (1 if named else typed), False
    if not holds_type(cells[0]) and below.isdisjoint(cells[0]):
        id_like = any(
            column_name(cell) in _NODES or _NAME_LIKE.fullmatch(column_name(cell))
            for cell in cells[0]
        )
        return (1, False) if id_like or not cells[0][0] else (0, True)
    return 0, False


def _node_columns(
    source: str, columns: Mapping[str, list[str]], traits: Mapping[str, Any], options: TraitOptions
) -> tuple[list[str], list[str]]:
    """The columns that may name the nodes, the likeliest first, and others that tell them apart."""
    names = list(columns)
    if options.node_column is not None:
        if (k := find_column(options.node_column, names)) is None:
            cause = f"there is no column {options.node_column!r} (found: {listing(columns)})"
            raise InputError(f"{source}: {cause}")
        return [names[k]], []

    def rank(name: str) -> tuple[int, bool]:
        plain = column_name(name)
        return (*_NODES, plain).index(plain), not _NAME_LIKE.fullmatch(plain)

    free = [
        n
        for n in names
        if not names_a_trait(n)
        and column_name(n) not in RULE_NAMES
        and all(columns[n] is not v for v in traits.values())
    ]
    unique = [n for n in free if all(columns[n]) and len(set(columns[n])) == len(columns[n])]
    known = sorted(
        (n for n in free if column_name(n) in _NODES or (n in unique and not rank(n)[1])), key=rank
    )
    # A bare index or a number may match the links by chance, so it serves only as a last resort.
    worded = [n for n in unique if n not in known and as_number(columns[n][-1]) is None]
    if not (found := [*known, *worded] or unique[:1] or free[:1]):
        raise InputError(f"{source}: no column names the nodes (found: {listing(columns)})")
    if not known:
        found += [name for name in unique[:2] if name not in found]
    return found, [name for name in unique if name not in found]
