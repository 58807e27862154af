"""Recognise the two ends of a link by the names of their columns, such as source and target."""

import re
from collections.abc import Sequence

from abm.importing.spelling import column_name

ColumnPair = tuple[int, int]

_END_NAMES = [
    (first + suffix, second + suffix)
    for first, second in (
        ("source", "target"),
        ("from", "to"),
        ("src", "dst"),
        ("src", "dest"),
        ("src", "tgt"),
        ("src", "trg"),
        ("source", "destination"),
        ("origin", "destination"),
        ("origin", "dest"),
        ("sender", "receiver"),
        ("sender", "recipient"),
        ("caller", "callee"),
        ("follower", "followee"),
        ("ego", "alter"),
    )
    for suffix in ("", "id", "node", "nodeid", "user", "userid", "name")
]
# The ends may also be numbered, as node1 and node2, or user_a_id and user_b_id.
_STEMS = "node|id|vertex|agent|person|user|actor|member|author|character|protein|gene|name"
_FIRST_NUMBERED_END = re.compile(rf"(?P<stem>{_STEMS})(?P<counter>1|a|i)(?P<suffix>(?:id)?)")
_NEXT_COUNTER = {"1": "2", "a": "b", "i": "j"}
# These may as well be labels, so they count as a header only if they never come again.
_LETTER_END_NAMES = [("u", "v"), ("i", "j")]
SHORT_END_NAMES = [*_LETTER_END_NAMES, ("v1", "v2"), ("n1", "n2"), ("start", "end")]


def named_ends(row: Sequence[str]) -> ColumnPair | None:
    """Return the two columns that `row` names as the ends of a link, or None."""
    names = list(map(column_name, row))
    for first, second in (*_END_NAMES, *_numbered_end_names(names)):
        if first not in names or second not in names:
            continue
        # A series such as id1, id2, id3 labels a matrix, or counts nominations.
        is_series = "1" in first and first.replace("1", "3") in names
        if not is_series:
            return names.index(first), names.index(second)
    return None


def names_link_ends(row: Sequence[str]) -> bool:
    """Return whether `row` names two columns as the ends of a link."""
    return named_ends(row) is not None


def letter_ends(row: Sequence[str]) -> ColumnPair | None:
    """Return the columns called u and v, or i and j, or None.

    The other short names do not serve here: R calls all columns V1, V2, V3, whatever they hold.
    """
    names = list(map(column_name, row))
    for first, second in _LETTER_END_NAMES:
        if first in names and second in names:
            return names.index(first), names.index(second)
    return None


def _numbered_end_names(names: Sequence[str]) -> list[tuple[str, str]]:
    """Return each name such as node1, paired with the name that the other end would have."""
    pairs = []
    for name in names:
        if match := _FIRST_NUMBERED_END.fullmatch(name):
            pairs.append((name, match["stem"] + _NEXT_COUNTER[match["counter"]] + match["suffix"]))
    return pairs
