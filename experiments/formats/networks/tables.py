"""Edge lists and node tables."""

from collections import Counter
from collections.abc import Callable
from itertools import islice

import numpy as np

from experiments.formats.networks.raw import (
    NodeTable,
    RawNetwork,
    as_number,
    from_pairs,
    parse_weights,
)
from experiments.formats.networks.rows import Row, Rows, column_name
from meanfield import InputError

_MOST_TITLE_LINES = 10
_ENDS = [
    (first + suffix, second + suffix)
    for first, second in (
        ("source", "target"),
        ("from", "to"),
        ("src", "dst"),
        ("src", "dest"),
        ("source", "destination"),
        ("origin", "destination"),
        ("sender", "receiver"),
        ("ego", "alter"),
        *((f"{stem}1", f"{stem}2") for stem in ("node", "id", "vertex", "agent", "person")),
        ("nodea", "nodeb"),
    )
    for suffix in ("", "id", "node", "nodeid")
]
# These may as well be labels, so they count as a header only if they never come again.
_SHORT_ENDS = [("u", "v"), ("i", "j"), ("v1", "v2"), ("n1", "n2"), ("start", "end")]
_WEIGHTS = ("weight", "weights", "w", "value", "strength")
_NODES = ("node", "nodes", "nodeid", "id", "name", "label", "vertex", "agent")
_TRAITS = {"type": "type", "types": "type", "beta": "beta", "β": "beta", "block": "block"}


def edge_list(rows: Rows, header: bool | None, is_node: Callable[[str], bool] | None) -> RawNetwork:
    """`is_node` asks the node table, which settles whether a first row holds names or labels."""
    if rows.comments and rows.comments[0][1].split()[:2] == ["%", "bip"]:
        raise InputError(
            f"{rows.source}, line {rows.comments[0][0]}: the network is bipartite, so a number "
            "means one node in the first column and another in the second; relabel one column"
        )
    remarks = rows.comment_remarks()
    start, names = _find_start(rows, header, is_node, remarks)
    rows.drop_first(start)
    first, second, weight = _columns(names)
    for k, row in enumerate(rows.cells):
        if len(row) <= max(first, second) or not row[first] or not row[second]:
            raise InputError(f"{rows.place(k)}: a link needs two nodes, but this is {_quoted(row)}")
        if "\n" in row[first] or "\n" in row[second]:
            raise InputError(f"{rows.place(k)}: unmatched quotation mark")
    if names and rows.cells:
        _refuse_repeated_header(rows, (names[first], names[second]), first, second)

    raw = from_pairs(rows.source, [], [row[k] for row in rows.cells for k in (first, second)])
    raw.lines, raw.remarks = np.array(rows.lines, np.int64), remarks
    raw.directed = bool(rows.comments) and "asym" in rows.comments[0][1].split()
    widths = Counter(map(len, rows.cells))
    width = max(widths, default=2)
    if width > 2 and widths[width] < len(rows.cells) / 2 and width > len(names):
        k = next(k for k, row in enumerate(rows.cells) if len(row) == width)
        raise InputError(
            f"{rows.place(k)}: {width} cells where most rows have fewer; "
            "a label that holds the separator needs quotation marks"
        )
    if not names and width > 2:
        thirds = [row[2] for row in islice(rows.cells, 200) if len(row) > 2]
        weight = (
            2 if 2 * sum(as_number(cell) is not None for cell in thirds) > len(thirds) else None
        )
    if weight is not None:
        values = [row[weight] if len(row) > weight else "" for row in rows.cells]
        raw.weights = parse_weights(values, rows.place)
    if unused := width - 2 - (weight is not None and weight < width):
        remarks.append(f"further columns not used: {unused}")
    return raw


def node_table(rows: Rows) -> NodeTable:
    for start, row in enumerate(rows.cells[:_MOST_TITLE_LINES]):
        names = [column_name(cell) for cell in row]
        traits = {_TRAITS[name]: k for k, name in enumerate(names) if name in _TRAITS}
        node = next((names.index(name) for name in _NODES if name in names), None)
        if node is not None and {"type", "beta"} & set(traits):
            rows.drop_first(start + 1)
            break
    else:
        raise InputError(
            f"{rows.place(0)}: a node table needs a header with the column 'node', and 'type' or "
            f"'beta'; this one starts {_quoted(rows.cells[0])}"
        )
    for name in (names[node], *traits):
        if names.count(name) > 1:
            raise InputError(f"{rows.source}: the header has the column '{name}' twice")
    for k, row in enumerate(rows.cells):
        if len(row) > len(names):
            raise InputError(
                f"{rows.place(k)}: {len(row)} cells under a header of {len(names)}; a label or a "
                "decimal comma that holds the separator needs quotation marks"
            )
        if len(row) <= node or not row[node]:
            raise InputError(f"{rows.place(k)}: the node has no label")
    columns = {
        name: [row[k] if len(row) > k else "" for row in rows.cells] for name, k in traits.items()
    }
    nodes = [row[node] for row in rows.cells]
    rows.cells.clear()  # the table keeps `rows` only for its line numbers
    return NodeTable(rows.source, nodes, columns, rows.place)


def names_link_ends(row: Row) -> bool:
    names = {column_name(cell) for cell in row}
    return any(names >= set(ends) for ends in _ENDS)


def _find_start(
    rows: Rows, header: bool | None, is_node: Callable[[str], bool] | None, remarks: list[str]
) -> tuple[int, list[str]]:
    """How many rows precede the links, and the column names among them."""
    cells, top = rows.cells, rows.cells[:_MOST_TITLE_LINES]
    named = next((k for k, row in enumerate(top) if names_link_ends(row)), None)
    if named is not None and header is not False:
        return named + 1, [column_name(cell) for cell in cells[named]]

    body = cells[min(len(cells) // 2, _MOST_TITLE_LINES) :][:200]
    usual = Counter(map(len, body)).most_common(1)[0][0]
    numeric = all(as_number(cell) is not None for row in body for cell in row[:2])

    def recurs(k: int) -> bool:
        return any(not set(cells[k][:2]).isdisjoint(row[:2]) for row in islice(cells, k + 1, None))

    def is_text(k: int) -> bool:
        row = cells[k]
        if len(row) < 2:
            return as_number(row[0]) is None and not recurs(k)
        if not row[0]:  # the index column of a saved data frame
            return len(row) > 2
        if recurs(k) or (is_node and (is_node(row[0]) or is_node(row[1]))):
            return False
        if all(as_number(cell) is not None for cell in row[:2]):
            return False
        names = tuple(map(column_name, row))
        named_columns = names[:2] in _SHORT_ENDS or (len(row) > 2 and names[2] in _WEIGHTS)
        return is_node is not None or numeric or len(row) > usual or named_columns

    start = next((k for k in range(len(top)) if not is_text(k)), len(top))
    has_header = start > 0 and len(cells[start - 1]) == usual
    if header is not None and header != has_header:
        start, has_header = start + (1 if header else -1), header
    if start >= len(cells):
        raise InputError(f"{rows.place(0)}: found no links; a link is a row with two nodes")
    if start:
        remarks.append(f"line {rows.lines[start - 1]} and above were read as a header or a title")
    elif header is None and is_node is None and not numeric and not recurs(0) and len(cells) > 1:
        remarks.append(
            f"line {rows.lines[0]}, {_quoted(cells[0])}, was read as a link; "
            "if it names the columns, say --header"
        )
    return start, [column_name(cell) for cell in cells[start - 1]] if has_header else []


def _columns(names: list[str]) -> tuple[int, int, int | None]:
    """Of a link's two ends, and of its weight."""
    skipped = 1 if len(names) > 2 and not names[0] else 0
    first, second = next(
        ((names.index(a), names.index(b)) for a, b in _ENDS if a in names and b in names),
        (skipped, skipped + 1),
    )
    weights = [k for k, name in enumerate(names) if name in _WEIGHTS and k not in (first, second)]
    return first, second, weights[0] if weights else None


def _refuse_repeated_header(rows: Rows, names: tuple[str, str], first: int, second: int) -> None:
    suspects = {row[first] for row in rows.cells if len(row[first]) >= len(names[0])}
    suspects = {label for label in suspects if label[:1].lower() == names[0][:1]}
    for k, row in enumerate(rows.cells if suspects else []):
        if row[first] in suspects and (column_name(row[first]), column_name(row[second])) == names:
            raise InputError(f"{rows.place(k)}: the header comes again; keep only the first")


def _quoted(row: Row) -> str:
    return repr(" ".join(row)[:60])
