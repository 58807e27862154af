"""Reading a table: list the plausible readings, judge each by its network, and ask if in doubt."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from abm.importing.contents import RawNetwork
from abm.importing.spelling import as_number
from experiments.formats.networks.delimited_text import Rows
from experiments.formats.networks.edge_lists import EdgeTable
from experiments.formats.networks.link_ends import names_link_ends
from experiments.formats.networks.lists import adjacency_lists, look_like_lists
from experiments.formats.networks.matrices import (
    adjacency_matrix,
    refuse_if_ragged_matrix,
    two_mode_matrix,
)
from experiments.formats.networks.weight_columns import (
    has_zero_or_less,
    is_binary,
    links_of,
    may_say_which_are_linked,
    other_weights,
    positive_weights,
)
from meanfield import InputError

_ALL_PAIRS = "that links all pairs"
_TIMES = "its nodes are times"
_LAYOUTS = {"adjacency lists": "lists", "adjacency matrix": "matrix", "two-mode matrix": "matrix"}


class Reading(NamedTuple):
    """A `fault` speaks against it. One that is not `sure` is never taken unasked."""

    raw: RawNetwork
    fault: str = ""
    sure: bool = True

    def __str__(self) -> str:
        raw, flags = self.raw, _flags(self.raw)
        what = f"{raw.format}, columns {raw.columns}" if raw.chosen else raw.format
        fault = f", but {self.fault}" if self.fault else ""
        counts = f"{len(raw.nodes):,} nodes and {len(links_of(raw)):,} links"
        return f"{what}: {counts}{fault} (say {flags})"


def read_table(
    rows: Rows,
    layout: str,
    header: bool | None,
    columns: Sequence[str],
    is_node: Callable[[str], bool] | None,
) -> RawNetwork:
    if layout == "lists":
        return adjacency_lists(rows, header)
    readings = []
    if layout != "edges" and not columns and (layout == "matrix" or not rows.from_konect):
        matrix, certain = adjacency_matrix(rows, forced=layout == "matrix") or (None, False)
        if matrix and certain:
            return matrix
        readings = [Reading(matrix)] if matrix else _other_layouts(rows, forced=layout == "matrix")
        if layout == "matrix":
            return readings[0].raw
    table = EdgeTable(rows, header, columns, is_node)
    if columns:
        return _with_remarks(table, table.as_asked())
    try:
        readings += _edge_readings(table)
    except InputError:
        if not readings:
            raise
    standing = [reading for reading in readings if not reading.fault]
    networks = (
        {(*reading.raw.nodes, links_of(reading.raw).tobytes()) for reading in standing}
        if len(standing) > 1
        else standing
    )
    if len(networks) == 1 and standing[0].sure:
        return _with_remarks(table, standing[0].raw)
    if len(readings) == 1 and readings[0].sure:  # there is nothing to ask
        readings[0].raw.remarks.append(f"check the columns, as {readings[0].fault}")
        return _with_remarks(table, readings[0].raw)
    mixed = {"adjacency matrix", "edge list"} <= {reading.raw.format for reading in readings}
    doubt = (
        "these rows could be a matrix or a list of links"
        if mixed
        else "it is unclear how to read this table"
    )
    ranked = sorted(readings, key=lambda reading: bool(reading.fault))
    times = any(reading.fault == _TIMES for reading in readings) * ", as some columns hold a time"
    raise InputError(f"{rows.source}: {doubt}{times}. As {'; or as '.join(map(str, ranked))}")


def _other_layouts(rows: Rows, *, forced: bool) -> list[Reading]:
    """Those of rows that are no square matrix."""
    cells = rows.cells
    lists = not forced and look_like_lists(rows)
    named = not forced and any(map(names_link_ends, cells[:10]))
    if lists and not (named and len(set(map(len, cells))) < 3):
        return [Reading(adjacency_lists(rows), sure=False)]
    if named:
        return []
    if two_mode := two_mode_matrix(rows):
        return [Reading(two_mode, sure=False)]
    refuse_if_ragged_matrix(rows, forced)
    if len(cells) in (2, 3) and len(cells[0]) == len(cells[1]) > 4:
        numeric = all(as_number(cell) is not None for row in cells for cell in row)
        if numeric or not set(cells[0]).isdisjoint(cells[1][1:]):
            raise InputError(
                f"{rows.source}: these {len(cells)} long rows look like an edge index, with a link "
                "in each column; transpose it, so that each row is a link, or say --columns 1,2"
            )
    return []


def _edge_readings(table: EdgeTable) -> list[Reading]:
    pairs = table.plausible_ends()
    readings = [found for pair in pairs for found in _by_ends(table, pair, sure=len(pairs) == 1)]
    evidence, faulty = table.evidence, all(reading.fault for reading in readings)
    strangers = not table.head and evidence.width > 3 and not evidence.overlap(*pairs[0])
    if faulty or strangers or len(pairs) > 1:
        for pair in (pair for pair in evidence.shared() if pair not in pairs):
            with suppress(InputError):
                readings += [
                    found for found in _by_ends(table, pair, sure=faulty) if not found.fault
                ]
    return readings


def _by_ends(table: EdgeTable, pair: tuple[int, int], *, sure: bool) -> Iterator[Reading]:
    raw, evidence = table.network(pair, find_weight=True), table.evidence
    loops = np.count_nonzero(raw.ends[:, 0] == raw.ends[:, 1])
    if 2 * loops > len(raw.ends):
        yield Reading(raw, "most rows join a node to itself")
    elif max(evidence.width, len(raw.column_names)) < 3:
        yield Reading(raw)
    elif any(k < evidence.width and evidence.is_time(k, raw.column_names) for k in pair):
        yield Reading(raw, _TIMES)
    else:
        yield from _by_weights(table, raw, sure=sure)


def _by_weights(table: EdgeTable, raw: RawNetwork, *, sure: bool) -> Iterator[Reading]:
    """The reading with every row as it is, and those in which another column picks the links."""
    others = list(other_weights(table, raw))
    if raw.weights is not None:  # beside a weight, mere gaps in another column say nothing
        others = list(filter(has_zero_or_less, others))
    if others and _lists_all_pairs(raw):
        yield Reading(raw, _ALL_PAIRS)
        if raw.weights is None:
            for weighted in islice(positive_weights(table, raw), 3):
                yield Reading(weighted, _ALL_PAIRS)
        for other in others:
            other.remarks.append(
                f"the table lists all pairs, so column {other.column(other.chosen[2])} says which "
                f"are linked; if it does not, say {_flags(raw)}"
            )
            plain = raw.weights is None and len(raw.nodes) > 4 and is_binary(other)
            yield Reading(other, sure=sure and plain)
    else:
        rivals = [other for other in others if may_say_which_are_linked(table, raw, other)]
        yield Reading(raw, sure=sure and not rivals)
        for other in rivals:
            yield Reading(other, sure=False)


def _lists_all_pairs(raw: RawNetwork) -> bool:
    """Or nearly all, within each of its groups."""
    from scipy import sparse

    links, n = links_of(raw), len(raw.nodes)
    matrix = sparse.coo_array((np.ones(len(links)), links.T), (n, n))
    sizes = np.bincount(sparse.csgraph.connected_components(matrix, directed=False)[1])
    return bool(sizes.max() > 3 and 2 * len(links) >= 0.9 * sizes @ (sizes - 1))


def _with_remarks(table: EdgeTable, raw: RawNetwork) -> RawNetwork:
    if not raw.chosen:
        return raw
    width = max(len(table.rows.tail), *map(len, table.rows.cells[raw.first_row :]))
    if unused := [raw.column(k) for k in range(width) if k not in raw.chosen]:
        raw.remarks.append(
            f"columns not used: {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}"
        )
    for other in islice(other_weights(table, raw), 3):
        value = "zero or less" if has_zero_or_less(other) else "missing"
        raw.remarks.append(
            f"column {other.column(other.chosen[2])} is at times {value}; if such a row is no "
            f"link, say {_flags(other)}, which gives {len(links_of(other)):,} links"
        )
    if raw.weights is not None and not table.columns:
        if not raw.column_names and not (raw.weights > 0).all():
            raw.remarks.append("column 3 was read as the weight; if it is not, say --columns 1,2")
        elif np.isnan(raw.weights).any():
            ends = f"{raw.chosen[0] + 1},{raw.chosen[1] + 1}"
            raw.remarks.append(f"to keep the rows with a missing weight, say --columns {ends}")
    if rival := table.evidence.rival:
        raw.remarks.append(
            f"other columns could be the ends too; if so, "
            f"say --columns {rival[0] + 1},{rival[1] + 1}"
        )
    return raw


def _flags(raw: RawNetwork) -> str:
    chosen = ",".join(str(k + 1) for k in raw.chosen)
    return f"--columns {chosen}" if chosen else f"--layout {_LAYOUTS[raw.format]}"
