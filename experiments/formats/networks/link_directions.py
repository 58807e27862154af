"""Find what an edge list says about the direction of its links."""

import re

from abm.importing.contents import RawNetwork
from abm.importing.spelling import column_name
from experiments.formats.networks.column_evidence import ColumnEvidence
from experiments.formats.networks.delimited_text import Rows

_DIRECTED = re.compile(r"\b(asym|directed)\b", re.IGNORECASE)
# KONECT's files start with the first, and SNAP's with the second.
_UNDIRECTED = re.compile(r"%\s+sym\b|#\s*undirected graph\b", re.IGNORECASE)
_DIRECTED_END_NAME = re.compile("sender|caller|follower|ego|origin")
_MUTUAL_WORDS = ("undirected", "mutual")
_COMMENTS_SEARCHED = 20


def direction_column(evidence: ColumnEvidence) -> int | None:
    """Return the column that says "Directed" or "Undirected" of each link, as Gephi's Type does."""
    for k, labels in enumerate(evidence.labels):
        if k < 2 or len(labels) > 6:  # three words, each perhaps in two spellings
            continue
        words = {label.lower() for label in labels}
        if words - {"mutual"} and words <= {"directed", *_MUTUAL_WORDS}:
            return k
    return None


def set_directions(raw: RawNetwork, rows: Rows, column: int | None) -> None:
    """Set `directed` and `mutual` from the `direction_column`, the comments and the ends' names."""
    if column is not None and column not in raw.chosen:
        words = rows.column(column, raw.first_row).str.lower()
        raw.mutual = words.isin(_MUTUAL_WORDS).to_numpy(bool)
        raw.directed = bool((words == "directed").any())
        return
    comments = [line for _, line in rows.comments[:_COMMENTS_SEARCHED]]
    raw.mutual = bool(comments and _UNDIRECTED.match(comments[0]))
    first_end = raw.chosen[0]
    end_name = raw.column_names[first_end] if first_end < len(raw.column_names) else ""
    raw.directed = bool(
        _DIRECTED.search(" ".join([*comments, *rows.cells[raw.first_row][2:]]))
        or _DIRECTED_END_NAME.match(column_name(end_name))
    )
