"""Read a node table: one row per node, with its label and its traits, such as its type."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from abm.importing.contents import NodeTable, TypeOptions
from abm.importing.node_traits import TRAIT_NAMES
from abm.importing.node_types import (
    TYPE_FLAGS_HINT,
    names_type_or_beta,
    type_and_beta_columns,
    type_called,
)
from abm.importing.spelling import as_number, canonical, column_name, find_column, listing
from experiments.formats.networks.delimited_text import MAX_TITLE_LINES, Row, Rows
from meanfield import InputError

# These are the usual names for the column of labels, the likeliest first.
_LABEL_COLUMNS = ("node", "nodes", "nodeid", "id", "name", "label", "vertex", "agent", "index")
_LIKE_A_LABEL_COLUMN = re.compile(r".*(id|name|label|key|handle|login|user|account|email|code)")
_NEVER_TWICE = {"node", "nodes", "nodeid", "id", "type", "beta", "block"}
_SAMPLE_ROWS = 200


class _FirstNode(NamedTuple):
    """The row at which the nodes begin."""

    row: int
    may_be_header: bool = False  # if so, it counts only if a link names it


def node_table(rows: Rows, options: TypeOptions) -> NodeTable:
    """Return the nodes and their traits. This uses up `rows`, which must have no tail."""
    rows = _with_commented_header(rows, options)
    first_node = _first_node(rows, options)
    names = _take_header(rows, first_node.row)
    _check_header(rows, names)
    columns = _columns_by_name(rows.cells, names)
    rows.cells.clear()  # the table keeps `rows` only for its line numbers

    model_columns = type_and_beta_columns(rows.source, columns, options)
    if not model_columns:
        raise InputError(
            f"{rows.source}: no column says who is human and who is a machine, as 'type', "
            f"'is_bot' or 'beta' would (found: {listing(columns)}); {TYPE_FLAGS_HINT}"
        )
    label_columns, spare_columns = _label_columns(rows.source, columns, model_columns, options)
    nodes = columns[label_columns[0]]
    if "" in nodes:
        raise InputError(f"{rows.place(nodes.index(''))}: the node has no label")
    doubtful = [
        k
        for k, node in enumerate(nodes)
        if node.startswith("#") or (k == 0 and first_node.may_be_header)
    ]
    return NodeTable(
        rows.source,
        nodes,
        columns,
        place=lambda k: f"{rows.source}, line {rows.lines[k]}",
        model_columns=model_columns,
        other_names=label_columns[1:],
        doubtful=doubtful,
        spare_names=spare_columns,
    )


def _with_commented_header(rows: Rows, options: TypeOptions) -> Rows:
    """Return the rows with a commented-out header put first, if they have no other header."""
    asked = {options.node_column, options.type_column}
    first = rows.cells[0]
    if asked.intersection(first) or any(map(_can_only_name_a_trait, first)):
        return rows
    for names in rows.commented_headers():
        if asked.intersection(names) or any(
            names_type_or_beta(name) or column_name(name) in _LABEL_COLUMNS for name in names
        ):
            cells = [tuple(names), *rows.cells]
            return replace(rows, cells=cells, lines=rows.lines[:1] + rows.lines)
    return rows


def _can_only_name_a_trait(cell: str) -> bool:
    """Return whether a cell names a trait's column and, unlike "bot", cannot be a node's type."""
    return names_type_or_beta(cell) and not type_called(cell)


def _first_node(rows: Rows, options: TypeOptions) -> _FirstNode:
    """Return the row at which the nodes begin, below any title and header."""
    cells = rows.cells
    machines = set(map(canonical, options.machines))
    asked = [
        name for name in (options.node_column, options.type_column) if name and not name.isdigit()
    ]
    top = range(min(len(cells), MAX_TITLE_LINES))
    if asked:
        for k in top:
            if all(find_column(name, cells[k]) is not None for name in asked):
                return _FirstNode(k + 1)
        return _FirstNode(1)

    for k in top:
        if _is_header(cells, k, machines):
            return _FirstNode(k + 1)
    if not machines:
        return _FirstNode(next((k for k in top if any(map(type_called, cells[k][1:]))), 1))

    # The types have the user's own names, so only the first row's cells can tell what it is.
    first = cells[0]
    below = {cell for row in cells[1:_SAMPLE_ROWS] for cell in row}
    if _holds_a_type(first, machines) or not below.isdisjoint(first):
        return _FirstNode(0)
    names_labels = any(
        name in _LABEL_COLUMNS or _LIKE_A_LABEL_COLUMN.fullmatch(name)
        for name in map(column_name, first)
    )
    if names_labels or not first[0]:
        return _FirstNode(1)
    return _FirstNode(0, may_be_header=True)


def _is_header(cells: Sequence[Row], k: int, machines: set[str]) -> bool:
    """Return whether row k names the column of a trait."""
    row = cells[k]
    # A single cell is a title, unless it is R's header above row names and one column.
    if len(row) == 1 and not (k == 0 and len(cells[-1]) == 2):
        return False
    if any(map(_can_only_name_a_trait, row)):
        return True
    if machines or not any(map(names_type_or_beta, row)):
        return False
    # A column called "bot" has yes and no below it, where a node's row has more types.
    next_rows = cells[k + 1 : k + 9]
    return bool(next_rows) and not any(_holds_a_type(below, machines) for below in next_rows)


def _holds_a_type(row: Row, machines: set[str]) -> bool:
    """Return whether a cell past the first is a known type, or one of the user's `machines`."""
    return any(type_called(cell) or canonical(cell) in machines for cell in row[1:])


def _take_header(rows: Rows, start: int) -> list[str]:
    """Remove the rows above `start`, and return the columns' names, or else their numbers."""
    if start:
        names = list(rows.cells[start - 1])
    else:
        names = [str(k + 1) for k in range(max(map(len, rows.cells)))]
    del rows.cells[:start]
    del rows.lines[:start]
    if not rows.cells:
        raise InputError(f"{rows.source}: the node table has a header but no rows")
    # R writes no name above its row names. A decimal comma would look the same.
    may_be_decimal = rows.delimiter == "," and "beta" in map(column_name, names)
    if not may_be_decimal and all(len(row) == len(names) + 1 for row in rows.cells):
        names.insert(0, "")
    return names


def _check_header(rows: Rows, names: Sequence[str]) -> None:
    """Refuse a header that has an important name twice, or fewer cells than some row."""
    plain_names = list(map(column_name, names))
    for name in set(plain_names) & _NEVER_TWICE:
        if plain_names.count(name) > 1:
            raise InputError(f"{rows.source}: the header has the column '{name}' twice")
    for k, row in enumerate(rows.cells):
        if len(row) > len(names):
            raise InputError(
                f"{rows.place(k)}: {len(row)} cells under a header of {len(names)}; a label or a "
                "decimal comma that holds the separator needs quotation marks"
            )


def _columns_by_name(cells: Sequence[Row], names: Sequence[str]) -> dict[str, list[str]]:
    """Return each column under its name. A repeated name gets the column's number appended."""
    columns = {}
    for k, name in enumerate(names):
        key = name if names.index(name) == k else f"{name} ({k + 1})"
        columns[key] = [row[k] if len(row) > k else "" for row in cells]
    return columns


def _label_columns(
    source: str,
    columns: Mapping[str, list[str]],
    model_columns: Mapping[str, Any],
    options: TypeOptions,
) -> tuple[list[str], list[str]]:
    """Return the columns that may hold the nodes' labels, the likeliest first, and spare ones.

    A spare column also has a different value for each node, but nothing else speaks for it.
    """
    names = list(columns)
    if options.node_column is not None:
        k = find_column(options.node_column, names)
        if k is None:
            cause = f"there is no column {options.node_column!r} (found: {listing(columns)})"
            raise InputError(f"{source}: {cause}")
        return [names[k]], []

    free = [
        name
        for name in names
        if not names_type_or_beta(name)
        and column_name(name) not in TRAIT_NAMES
        and all(columns[name] is not values for values in model_columns.values())
    ]
    unique = [name for name in free if _is_filled_and_distinct(columns[name])]
    well_named = [
        name
        for name in free
        if column_name(name) in _LABEL_COLUMNS
        or (name in unique and _LIKE_A_LABEL_COLUMN.fullmatch(column_name(name)))
    ]
    well_named.sort(key=_preference)
    # A bare index or a number may match the links by chance, so it serves only as a last resort.
    of_words = [
        name for name in unique if name not in well_named and as_number(columns[name][-1]) is None
    ]
    candidates = [*well_named, *of_words] or unique[:1] or free[:1]
    if not candidates:
        raise InputError(f"{source}: no column names the nodes (found: {listing(columns)})")
    if not well_named:
        candidates += [name for name in unique[:2] if name not in candidates]
    return candidates, [name for name in unique if name not in candidates]


def _is_filled_and_distinct(column: Sequence[str]) -> bool:
    return all(column) and len(set(column)) == len(column)


def _preference(name: str) -> int:
    """Return the place of a name among the usual ones for labels. Any other comes last."""
    plain = column_name(name)
    return _LABEL_COLUMNS.index(plain) if plain in _LABEL_COLUMNS else len(_LABEL_COLUMNS)
