"""Say what was taken from a network's source: as a record for JSON, and as a line for the user."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.importing.contents import RawNetwork
from abm.importing.labelled import LabelledGraph
from abm.importing.listed_links import WATCHES, LinkOptions, ListedLinks
from meanfield.internal import Floats


def summary(raw: RawNetwork, graph: LabelledGraph, options: LinkOptions) -> dict[str, Any]:
    """Return the record of what was read.

    With `weighted`, it has `weights`: where they stood, and their range in the rows and among the
    links. With a direction, it has `direction`. With either, it counts the agents who
    `respond_to_nobody`.
    """
    taken: dict[str, Any] = {
        "source": raw.source,
        "format": raw.format,
        "columns": raw.columns or None,
        "first_link": [str(raw.nodes[end]) for end in raw.ends[:1].ravel().tolist()],
        "nodes": len(graph.nodes),
        "links": len(graph.ends),
    }
    listed = graph.listed
    if options.are_plain or listed is None or not len(listed.ends):
        return taken
    matrix = listed.matrix(options)
    taken["first_link"] = [str(graph.nodes[end]) for end in _example_link(listed, options)]
    if options.weighted:
        taken["weights"] = {
            "from": listed.weight_name or None,
            "range": _range(listed.weights),
            "range_added_up": _range(matrix.data),
        }
    if options.direction:
        taken["direction"] = options.direction
        taken["links"] = matrix.nnz  # each ordered pair counts
    taken["respond_to_nobody"] = int((np.diff(matrix.indptr) == 0).sum())
    return taken


def what_was_read(taken: Mapping[str, Any]) -> str:
    """Return a sentence for the user from the record that `summary` gives."""
    columns = f", columns {taken['columns']}" if taken["columns"] else ""
    parts = [
        f"read {taken['source']} as {taken['format']}{columns}: {taken['nodes']:,} nodes and "
        f"{taken['links']:,} links"
    ]
    if direction := taken.get("direction"):
        first, second = taken["first_link"]
        who, whom = (first, second) if direction == WATCHES else (second, first)
        parts.append(f"the first link is {first} -> {second}, so {who} responds to {whom}")
    else:
        parts.append(f"the first link is {' -- '.join(taken['first_link']) or 'none'}")
        parts.append("every link counts both ways")
    if "weights" in taken:
        parts.append(_about_weights(taken["weights"]))
    if direction or taken.get("respond_to_nobody"):
        parts.append(f"agents who respond to nobody: {taken['respond_to_nobody']:,}")
    return "; ".join(parts)


def _example_link(listed: ListedLinks, options: LinkOptions) -> list[int]:
    """Return the ends of the first link or, with a direction, of the first that has one."""
    row = int(np.argmin(listed.mutual)) if options.direction else 0
    return list(listed.ends[row])


def _range(values: Floats) -> list[float]:
    return [float(values.min()), float(values.max())]


def _about_weights(weights: Mapping[str, Any]) -> str:
    listed, added_up = _span(*weights["range"]), _span(*weights["range_added_up"])
    if weights["from"] is None:
        return f"a link's weight is the number of its rows, {added_up}"
    in_all = "" if added_up == listed else f" ({added_up} once added up)"
    return f"the weights are {weights['from']}, {listed}{in_all}"


def _span(low: float, high: float) -> str:
    return f"all {low:g}" if low == high else f"from {low:g} to {high:g}"
