"""Columns of a table of links that were not taken as the weight, but might be it."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from abm.importing.contents import RawNetwork
from abm.importing.labelled import distinct_links
from abm.importing.spelling import MISSING, column_name
from experiments.formats.networks.edge_lists import EdgeTable
from experiments.formats.networks.link_ends import MOST_COLUMNS
from meanfield import InputError
from meanfield.internal import Ints

_NO_LINK = "(?i)(?:" + "|".join([r"[-−].+|0*[.,]?0+|false|no", *MISSING]) + ")"
_TIE_NAME = re.compile(
    r"(is|has|are)?(tied?|link(ed)?|edge|connect(ed|ion)|adjacent|friends?(hip)?|knows?|nominated"
    r"|present|exists?|observed|dv|y|outcome|response|label)(present|exists)?"
)
_NAMES_OF_LINKED_ENDS = re.compile("source|src|from|sender|caller|follower")


def links_of(raw: RawNetwork) -> Ints:
    return distinct_links(
        raw.ends if raw.weights is None else raw.ends[raw.weights > 0], len(raw.nodes)
    )


def other_weights(table: EdgeTable, raw: RawNetwork) -> Iterator[RawNetwork]:
    """The network with each unused column that would change it, if it were the weight."""
    for k in _unused_columns(table, raw):
        off = table.rows.column(k, raw.first_row).str.fullmatch(_NO_LINK)
        if off.any() and not off.all():
            with suppress(InputError):
                other = table.network((*raw.chosen[:2], k))
                if not np.array_equal(links_of(other), links_of(raw)):
                    yield other


def positive_weights(table: EdgeTable, raw: RawNetwork) -> Iterator[RawNetwork]:
    """The same network with each unused column of positive numbers as its weight."""
    for k in _unused_columns(table, raw):
        if not table.rows.column(k, raw.first_row).str.fullmatch(_NO_LINK).any():
            with suppress(InputError):
                yield table.network((*raw.chosen[:2], k))


def has_zero_or_less(raw: RawNetwork) -> bool:
    return raw.weights is not None and bool((raw.weights <= 0).any())


def is_binary(raw: RawNetwork) -> bool:
    """Whether every weight that is given is 0 or 1."""
    return raw.weights is not None and bool(np.isin(np.nan_to_num(raw.weights), (0, 1)).all())


def may_say_which_are_linked(table: EdgeTable, raw: RawNetwork, other: RawNetwork) -> bool:
    """Whether the rows may be a sample of pairs, of which the weight of `other` marks the links.

    A column of 0 and 1 may as well describe links. So it needs a telling name, or else a table
    that looks like one of pairs: it has each pair once, no time, no weight and many zeros.
    """
    names, evidence = list(map(column_name, raw.column_names)), table.evidence
    if other.weights is None or max(other.chosen) >= len(names) or not is_binary(other):
        return False
    if _TIE_NAME.fullmatch(names[other.chosen[2]]):
        return True
    return bool(
        raw.weights is None
        and not _NAMES_OF_LINKED_ENDS.match(names[raw.chosen[0]])
        and 4 * np.count_nonzero(other.weights == 0) >= len(other.weights)
        and not any(evidence.is_time(k, raw.column_names) for k in range(evidence.width))
        and len(np.unique(raw.ends @ (len(raw.nodes), 1))) == len(raw.ends)
    )


def _unused_columns(table: EdgeTable, raw: RawNetwork) -> Iterator[int]:
    """Without those that hold a time, or count the rows from 0."""
    evidence = table.evidence
    for k in range(max(evidence.width, min(len(raw.column_names), MOST_COLUMNS))):
        if k in raw.chosen:
            continue
        if k >= evidence.width:  # most rows leave it empty
            yield k
            continue
        counts = len(evidence.labels[k]) > 2 and evidence.rises(k) and evidence.columns[k][0] == "0"
        if not counts and not evidence.is_time(k, raw.column_names):
            yield k
