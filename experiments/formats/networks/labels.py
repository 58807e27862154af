"""Matching the labels of a network to those of its node table."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.importing.contents import NodeTable, RawNetwork
from abm.importing.spelling import canonical, listing
from experiments.formats.text import Notify
from meanfield import InputError
from meanfield.internal import Ints

_IDENTIFIER = re.compile(r"(?<![a-z])id(?![a-z])|(number|num|\bno|nr)\W*$", re.IGNORECASE)
_ALL_PLAIN_NUMBERS = re.compile(r"(?:(?:[1-9][0-9]*+|0)(?:\n|$))++")


def keyed_for(raw: RawNetwork, table: NodeTable, notify: Notify) -> NodeTable:
    """The table with the labels that the links use, and without doubtful rows that they do not."""
    if not (table.other_names or table.spare_names or table.doubtful):
        return table
    if not raw.numbered and (better := _better_column(raw, table)) is not None:
        notify(f"{table.source}: the links name their nodes by the column {better!r}")
        table = replace(table, nodes=table.columns[better])
    if not table.doubtful:
        return table
    used = {canonical(label) for label in (*raw.nodes, *(raw.aliases or ()))}
    idle = {row for row in table.doubtful if canonical(table.nodes[row]) not in used}
    if idle:
        notify(f"{table.place(min(idle))}: read as a header or a comment, as no link names it")
    return (
        table.only([row for row in range(len(table.nodes)) if row not in idle]) if idle else table
    )


def _better_column(raw: RawNetwork, table: NodeTable) -> str | None:
    """The column that has the network's labels, if the table's own labels fall short."""
    if set(table.nodes).issuperset(raw.nodes):
        return None
    spellings = [set(map(canonical, labels)) for labels in (raw.nodes, raw.aliases) if labels]

    def share_in(column: Sequence[Hashable]) -> float:
        offered = set(map(canonical, column))
        return max((len(labels & offered) / len(labels) for labels in spellings), default=1)

    if (own := share_in(table.nodes)) == 1:
        return None
    names = (*table.other_names, *table.spare_names)
    shares = {name: share_in(table.columns[name]) for name in names}
    best = max(table.other_names, key=shares.__getitem__, default=None)
    if best is not None and shares[best] == 1:
        return best
    # Any column of numbers may match by chance, so it must match every label and have no rival.
    complete = [name for name in table.spare_names if shares[name] == 1]
    identifiers = list(filter(_IDENTIFIER.search, complete))
    candidates = identifiers or (complete if own == 0 else [])
    if len({tuple(table.columns[name]) for name in candidates}) == 1:
        return candidates[0]
    return best if best is not None and own < 0.5 < shares[best] else None


def rows_of_nodes(raw: RawNetwork, table: NodeTable, notify: Notify) -> Ints:
    """The table's row for each node of the network. The table holds each label once."""
    names: list[Sequence[Hashable]] = [raw.nodes]
    if raw.aliases:
        names.append(raw.aliases)
    if raw.numbered:
        names += [[str(k + first) for k in range(len(raw.nodes))] for first in (0, 1)]
    attempts = []
    for candidate in names:
        rows, loose = _match(candidate, table.nodes)
        if rows.min(initial=0) >= 0:
            if loose:
                first = f"{candidate[loose[0]]!r} with {table.nodes[rows[loose[0]]]!r}"
                notify(f"labels matched despite their spelling: {len(loose)} (first: {first})")
            return rows
        attempts.append((int((rows < 0).sum()), int(rows.argmin()), candidate))
    if raw.numbered and len(table.nodes) == len(raw.nodes):
        notify(f"{raw.source} has no labels, so its rows follow the order of {table.source}")
        return np.arange(len(table.nodes))

    missing, node, candidate = min(attempts, key=lambda attempt: attempt[0])
    place = raw.source
    if raw.lines is not None:
        place += f", line {raw.lines[np.argmax((raw.ends == node).any(axis=1))]}"
    more = f" (nor are {missing - 1} more)" if missing > 1 else ""
    hint = "" if str(candidate[node]).isascii() else "; if a file is not UTF-8, try --encoding"
    if 2 * missing > len(candidate):
        hint += (
            f"; --node-column says which column has these labels (found: {listing(table.columns)})"
        )
    raise InputError(f"{place}: the node {candidate[node]!r} is not in {table.source}{more}{hint}")


def note_lookalikes(raw: RawNetwork, notify: Notify) -> None:
    """Without a node table to settle it, Ann and ANN stay two nodes."""
    seen: dict[str, Hashable] = {}
    if _ALL_PLAIN_NUMBERS.fullmatch("\n".join(map(str, raw.nodes))) and type(raw.nodes[0]) is str:
        return
    for node in raw.nodes:
        plain = isinstance(node, str) and node.isdecimal() and not node.startswith("0")
        form = str(node) if plain else canonical(node)
        if (other := seen.setdefault(form, node)) != node:
            notify(f"{raw.source}: labels as alike as {other!r} and {node!r} are kept apart")
            return


def _match(nodes: Sequence[Hashable], listed: Sequence[Hashable]) -> tuple[Ints, list[int]]:
    """Rows, -1 where there is none, and the nodes that matched only in canonical form."""
    rows = pd.Index(list(listed), dtype=object).get_indexer(pd.Index(list(nodes), dtype=object))
    unmatched = np.flatnonzero(rows < 0).tolist()
    if not unmatched:
        return rows, []
    offered, taken = defaultdict(list), set(rows.tolist())
    for row, label in enumerate(listed):
        offered[canonical(label)].append(row)
    for node in unmatched:
        form = canonical(nodes[node])
        # A file that has both 7 and 007 means two nodes; one with Ann and ANN means one.
        if len(offered[form]) == 1 and not (form.isdecimal() and offered[form][0] in taken):
            rows[node] = offered[form][0]
            taken.add(offered[form][0])
    return rows, [node for node in unmatched if rows[node] >= 0]
