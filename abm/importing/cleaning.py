"""From raw contents to a labelled graph: clean the links, count what goes, and type the nodes."""

from collections.abc import Callable, Hashable, Sequence
from numbers import Real

import numpy as np

from abm.importing.contents import NodeTable, RawNetwork
from abm.importing.labelled import UNNAMED_TYPE, LabelledGraph
from abm.importing.node_types import FLAGS, type_called
from abm.importing.spelling import MISSING, as_number, is_missing, listing
from meanfield import checks
from meanfield.checks import Floats, InputError, Ints
from meanfield.graphon import HUMAN, MACHINE

Notify = Callable[[str], None]


def cleaned(raw: RawNetwork, notify: Notify) -> LabelledGraph:
    """With the types in `raw.table`, if there is one."""
    if len(raw.nodes) < 2:
        raise InputError(f"{raw.source}: a network needs at least two nodes")
    ends = _clean_links(raw, notify)
    if (table := raw.table) is None:
        return LabelledGraph(raw.nodes, ends)
    types, beta = node_traits(table)
    if len(names := set(types)) > 1 and UNNAMED_TYPE in names:
        raise InputError(f"{table.place(types.index(UNNAMED_TYPE))}: the node has no type")
    if others := sorted(names - {HUMAN, MACHINE, UNNAMED_TYPE}):
        notify(f"{table.source}: types besides human and machine: {', '.join(others[:5])}")
    if "beta" in table.traits and (unset := sum(map(is_missing, table.traits["beta"]))):
        notify(f"{table.source}: nodes without a beta, which take their type's: {unset}")
    return LabelledGraph(raw.nodes, ends, types, beta, _blocks(table))


def node_traits(table: NodeTable) -> tuple[Sequence[str], Floats]:
    """Each node's type, and its own rationality or NaN."""
    blank = [""] * len(table.nodes)
    known: dict[tuple[str, str], tuple[str, float]] = {}
    cells = zip(table.traits.get("type", blank), table.traits.get("beta", blank), strict=True)
    traits = []
    for row, (name, value) in enumerate(cells):
        key = (str(name), str(value))
        if key not in known:
            try:
                known[key] = _trait(name, value)
            except InputError as error:
                found = f" (found: {listing(table.columns)}); {FLAGS}"
                hint = found if str(error).startswith("type") else ""
                raise InputError(f"{table.place(row)}: {error}{hint}") from None
        traits.append(known[key])
    return [name for name, _ in traits], np.array([beta for _, beta in traits])


def _trait(given_type: object, beta: object) -> tuple[str, float]:
    """A node with a rationality of its own may be of any type."""
    name, word = " ".join(str(given_type).split()), str(beta).strip()
    if not isinstance(given_type, Hashable) and not type_called(name):
        raise InputError(f"type must be one word, such as human or machine, not {name:.60}")
    if name.lower().removesuffix("s") in (HUMAN, MACHINE):
        name = name.lower().removesuffix("s")
    if word.lower() not in MISSING:
        number = as_number(word)
        given = number if number is not None else beta if isinstance(beta, Real) else word
        return name or UNNAMED_TYPE, checks.rationality("beta", given)
    if not name:
        raise InputError("the node has neither a type nor a beta")
    return checks.choice("type", type_called(name) or name, (HUMAN, MACHINE)), np.nan


def _clean_links(raw: RawNetwork, notify: Notify) -> Ints:
    """Two nodes are linked if some row joins them, either way, with a positive weight."""
    ends, n = raw.ends, len(raw.nodes)
    weights = np.ones(len(ends)) if raw.weights is None else raw.weights
    present, loop = weights > 0, ends[:, 0] == ends[:, 1]
    first, second = (end[present & ~loop] for end in ends.T)
    # One sort serves both counts: the lowest bit is a link's direction.
    codes = np.sort(
        (np.minimum(first, second) * n + np.maximum(first, second)) * 2 + (first > second)
    )
    ordered = np.count_nonzero(codes[1:] != codes[:-1]) + bool(len(codes))
    codes >>= 1
    pairs = np.array(np.divmod(codes[np.append(True, codes[1:] != codes[:-1])[: len(codes)]], n)).T
    # Where some pairs stand both ways, those that do not are one-way.
    directed = raw.directed or ordered > len(pairs)
    weighed = raw.chosen[2:] and (weights != 1).any()
    of_column = f" (the weights are column {raw.column(raw.chosen[2])})" if weighed else ""
    counts = {
        "self-loops dropped": (present & loop).sum(),
        "links of zero or negative weight dropped": (weights <= 0).sum(),
        "links with a missing weight dropped": (np.isnan(weights) & ~loop).sum(),
        "repeated links merged": len(codes) - ordered,
        "links given in both directions merged": ordered - len(pairs),
        "one-way links made mutual": (2 * len(pairs) - ordered) * directed,
        "weights other than 1 ignored": (weights[present & ~loop] != 1).sum(),
    }
    if changes := [f"{what}: {count:,}" for what, count in counts.items() if count]:
        notify(f"{raw.source}: {'; '.join(changes)}{of_column}")
    return pairs


def _blocks(table: NodeTable) -> Ints | None:
    """The column 'block', if it holds indices; users' tables may use the name for other things."""
    column = table.traits.get("block", [])
    numbers = {value: as_number(value) for value in set(map(str, column))}
    if not numbers or any(x is None or x % 1 or not 0 <= x < 1e6 for x in numbers.values()):
        return None
    return np.array([numbers[str(value)] for value in column]).astype(np.int64)
