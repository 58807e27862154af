"""What the readers share: the limits, and making a `RawNetwork` of what they found."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from abm.importing.contents import RawNetwork, as_columns, parse_weights
from abm.importing.spelling import as_number, some_of
from meanfield import InputError

MAX_LINKS = MAX_NODES = 5_000_000
MAX_FILE_BYTES = 256_000_000


def from_pairs(source: str, known: Sequence[Hashable], labels: Sequence[Hashable]) -> RawNetwork:
    """`labels` holds each link's two ends in turn; `known` nodes come first, linked or not."""
    check_size(source, len(known), len(labels) // 2)
    everything = np.fromiter((*known, *labels), object, len(known) + len(labels))
    codes, nodes = pd.factorize(everything, use_na_sentinel=False)
    check_size(source, len(nodes), 0)
    return RawNetwork(source, nodes.tolist(), codes[len(known) :].reshape(-1, 2))


def declared(
    source: str,
    nodes: Mapping[Any, Mapping[str, Any]],
    labels: Sequence[Hashable],
    weights: Sequence[Any],
) -> RawNetwork:
    """A network whose format lists all its `nodes`, each with its attributes."""
    raw = from_pairs(source, list(nodes), labels)
    if len(raw.nodes) > len(nodes):
        raise InputError(f"{source}: a link names {raw.nodes[len(nodes)]!r}, which is no node")
    raw.set_listed_weights(parse_weights(weights, lambda k: f"{source}, edge {k + 1}"))
    raw.attributes = as_columns(list(nodes.values()))
    for name in ("label", "name"):
        names = list(map(str, raw.attributes.get(name, [""])))
        if all(names) and len(set(names)) == len(nodes):
            raw.aliases = names
            break
    return raw


def without_groups(raw: RawNetwork, groups: Collection[Hashable]) -> RawNetwork:
    """A box drawn around some nodes is no agent."""
    if not groups:
        return raw
    kept = np.array([node not in groups for node in raw.nodes])
    links = kept[raw.ends].all(axis=1)
    raw.remarks.append(f"groups left out: {len(groups)}; links to them dropped: {(~links).sum()}")
    assert raw.weights is not None
    raw.ends, raw.weights = (np.cumsum(kept) - 1)[raw.ends[links]], raw.weights[links]
    raw.nodes = list(compress(raw.nodes, kept))
    raw.attributes = {name: list(compress(v, kept)) for name, v in raw.attributes.items()}
    names = list(map(str, raw.attributes.get("label", [""])))
    raw.aliases = names if all(names) and len(set(names)) == len(raw.nodes) else None
    return raw


def check_size(source: str, nodes: int, links: int) -> None:
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (links, MAX_LINKS, "links")):
        if count > limit:
            raise InputError(f"{source}: {count:,} {what} are more than the limit of {limit:,}")


def two_modes(first: int, second: int) -> str:
    return f"a two-mode network: both its {first:,} rows and its {second:,} columns became agents"


def note_unused(unused: dict[str, bool], name: str, value: object) -> None:
    """Keep the names of links' numeric attributes, and whether a value was zero or less."""
    if name not in unused or (not unused[name] and str(value)[:1] in "-0"):
        number = as_number(value)
        if number is not None and name.lower() not in ("id", "key", "label", "edgeid"):
            unused[name] = number <= 0


def unused_remarks(unused: Mapping[str, bool]) -> list[str]:
    signed = [name for name, some in unused.items() if some]
    warning = (
        f"; {some_of(signed)} is at times zero or less, and those links "
        "count too: to drop them, call it 'weight'"
    )
    return [f"attributes of links not used: {some_of(unused)}{warning * bool(signed)}"] * bool(
        unused
    )
