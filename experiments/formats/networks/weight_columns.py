"""Examine the columns of an edge list that were not taken as the weight, but might be it.

This matters because a row whose weight is zero, negative or missing is no link.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from abm.importing.contents import RawNetwork
from abm.importing.labelled import distinct_links
from abm.importing.spelling import MISSING, column_name
from experiments.formats.networks.column_evidence import MAX_COLUMNS
from experiments.formats.networks.edge_lists import EdgeTable, columns_flag
from meanfield import InputError
from meanfield.internal import Ints

# As a weight, such a cell would mean no link: it is negative, zero, false or missing.
_NO_LINK = "(?i)(?:" + "|".join([r"[-−].+|0*[.,]?0+|false|no", *MISSING]) + ")"
_LINK_INDICATOR_NAME = re.compile(
    r"(is|has|are)?(tied?|link(ed)?|edge|connect(ed|ion)|adjacent|friends?(hip)?|knows?|nominated"
    r"|present|exists?|observed|dv|y|outcome|response|label)(present|exists)?"
)
# A first end with such a name implies that every row is a link.
_SOURCE_NAME = re.compile("source|src|from|sender|caller|follower")


def links_of(raw: RawNetwork) -> Ints:
    """Return the distinct links of the network, without those of no positive weight."""
    ends = raw.ends if raw.weights is None else raw.ends[raw.weights > 0]
    return distinct_links(ends, len(raw.nodes))


def weightings_that_change_links(table: EdgeTable, raw: RawNetwork) -> Iterator[RawNetwork]:
    """Yield the network weighted by each unused column that would change its set of links."""
    for k in _unused_columns(table, raw):
        no_link = _means_no_link(table, raw, k)
        if no_link.any() and not no_link.all():
            with suppress(InputError):  # the column holds no weights
                weighted = table.network((*raw.chosen[:2], k))
                if not np.array_equal(links_of(weighted), links_of(raw)):
                    yield weighted


def positive_weightings(table: EdgeTable, raw: RawNetwork) -> Iterator[RawNetwork]:
    """Yield the network weighted by each unused column that has only positive numbers."""
    for k in _unused_columns(table, raw):
        if not _means_no_link(table, raw, k).any():
            with suppress(InputError):  # the column holds no weights
                yield table.network((*raw.chosen[:2], k))


def weight_advice(table: EdgeTable, raw: RawNetwork) -> str:
    """Return the numeric columns that might be meant as the weight, and how to choose one."""
    evidence = table.evidence
    numeric = [
        k
        for k in range(evidence.width)
        if k not in raw.chosen and evidence.labels[k] and evidence.is_numeric(k)
    ]
    if not numeric:
        return ""
    likeliest = min(numeric, key=lambda k: evidence.is_time(k, raw.column_names))
    return (
        f"it has numbers in column {' and '.join(map(raw.column, numeric))}; to use one, say "
        f"for example {columns_flag((*raw.chosen[:2], likeliest))}"
    )


def has_zero_or_less(raw: RawNetwork) -> bool:
    """Return whether some weight is zero or negative."""
    return raw.weights is not None and bool((raw.weights <= 0).any())


def is_binary(raw: RawNetwork) -> bool:
    """Return whether the network is weighted, and every weight that is given is 0 or 1."""
    return raw.weights is not None and bool(np.isin(np.nan_to_num(raw.weights), (0, 1)).all())


def may_say_which_are_linked(table: EdgeTable, raw: RawNetwork, weighted: RawNetwork) -> bool:
    """Return whether the rows may be a sample of pairs, of which `weighted` marks the links.

    A column of 0 and 1 may as well describe links. So it needs a telling name, or else a table
    that looks like one of pairs: it has each pair once, no time, no weight and many zeros.
    """
    names = list(map(column_name, raw.column_names))
    if weighted.weights is None or max(weighted.chosen) >= len(names) or not is_binary(weighted):
        return False
    source_column, _, weight_column = weighted.chosen
    if _LINK_INDICATOR_NAME.fullmatch(names[weight_column]):
        return True
    if raw.weights is not None or _SOURCE_NAME.match(names[source_column]):
        return False
    if 4 * np.count_nonzero(weighted.weights == 0) < len(weighted.weights):
        return False
    if any(table.evidence.is_time(k, raw.column_names) for k in range(table.evidence.width)):
        return False
    pair_codes = raw.ends[:, 0] * len(raw.nodes) + raw.ends[:, 1]
    return len(np.unique(pair_codes)) == len(pair_codes)


def _means_no_link(table: EdgeTable, raw: RawNetwork, k: int) -> Any:
    """Return a pandas Series that says which rows would be no link if column k were the weight."""
    return table.kept_cells(raw, k).str.fullmatch(_NO_LINK)


def _unused_columns(table: EdgeTable, raw: RawNetwork) -> Iterator[int]:
    """Yield the columns that `raw` does not use, except times and those that count from 0."""
    evidence = table.evidence
    width = max(evidence.width, min(len(raw.column_names), MAX_COLUMNS))
    for k in range(width):
        if k in raw.chosen:
            continue
        if k >= evidence.width:  # most rows leave it empty
            yield k
            continue
        counts_from_zero = (
            len(evidence.labels[k]) > 2 and evidence.rises(k) and evidence.columns[k][0] == "0"
        )
        if not counts_from_zero and not evidence.is_time(k, raw.column_names):
            yield k
