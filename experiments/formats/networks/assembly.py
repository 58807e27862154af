"""From a file's contents to a network: clean the links, count what goes, and type the nodes."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from abm import Network
from abm.internal import UNNAMED_TYPE, from_edges, random_types, trait
from experiments.formats.networks.labels import keyed_for, note_lookalikes, rows_of_nodes
from experiments.formats.networks.raw import (
    MISSING,
    NodeTable,
    RawNetwork,
    TraitOptions,
    as_number,
    from_networkx,
    listing,
)
from experiments.formats.networks.traits import FLAGS, type_called, with_own_types
from experiments.formats.text import Notify, warn
from meanfield import InputError, Population
from meanfield.internal import Floats, Ints


def assemble(
    raw: RawNetwork,
    table: NodeTable | None,
    population: Population,
    human_share: float | None,
    payoff_scale: float | str,
    seed: int,
    notify: Notify,
) -> tuple[Network, Ints | None]:
    """The network, and each node's block if the nodes have one. A `table` overrides the file's."""
    for remark in raw.remarks:
        notify(f"{raw.source}: {remark}")
    ends, nodes, blocks = raw.ends, raw.nodes, None
    if table is not None:
        if human_share is not None:
            raise InputError(f"human_share has no effect, since {table.source} gives the types")
        table = _without_repeats(keyed_for(raw, table, notify), notify)
        rows = rows_of_nodes(raw, table, notify)
        ends, nodes = rows[ends], table.nodes
        if extra := len(nodes) - len(np.unique(rows)):
            notify(f"{table.source}: nodes kept as isolated, since only it lists them: {extra}")
    else:
        note_lookalikes(raw, notify)
        if human_share is None:
            table = raw.table
        elif raw.table:
            notify(f"the types in {raw.source} are set aside, since a human share is given")
    if len(nodes) < 2:
        raise InputError(f"{raw.source}: a network needs at least two nodes")

    ends = _clean_links(raw, ends, len(nodes), notify)

    if table is not None:
        types, beta = _traits(table, population, notify)
        blocks = _blocks(table)
    elif human_share is not None:
        # Dealt in order of label, so that the order of a file's rows does not matter.
        rank = np.argsort(sorted(range(len(nodes)), key=lambda k: str(nodes[k])))
        ends, nodes = rank[ends], [nodes[k] for k in np.argsort(rank).tolist()]
        types = random_types(len(nodes), human_share, [seed, 1])
        beta = population.beta[[population.types.index(name) for name in types]]
    else:
        found = f". Its nodes have {listing(raw.attributes)}; {FLAGS}" if raw.attributes else ""
        raise InputError(
            f"{raw.source} does not say who is human and who is a machine. Give each node a "
            "type or a beta (--nodes FILE, with the columns node and type), or assign types at "
            f"random (--human-share 0.5){found}"
        )
    return from_edges(nodes, ends, types, beta, payoff_scale), blocks


def _clean_links(raw: RawNetwork, ends: Ints, n: int, notify: Notify) -> Ints:
    """Two nodes are linked if some row joins them, either way, with a positive weight."""
    weights = np.ones(len(ends)) if raw.weights is None else raw.weights
    present, loop = weights > 0, ends[:, 0] == ends[:, 1]
    kept = ends[present & ~loop]
    ordered = len(np.unique(kept[:, 0] * n + kept[:, 1]))
    pairs = np.unique(kept.min(axis=1) * n + kept.max(axis=1))
    counts = {
        "self-loops dropped": (present & loop).sum(),
        "links of zero or negative weight dropped": (~present).sum(),
        "repeated links merged": len(kept) - ordered,
        "links given in both directions merged": ordered - len(pairs),
        "one-way links made mutual": (2 * len(pairs) - ordered) * raw.directed,
        "weights other than 1 ignored": (weights[present & ~loop] != 1).sum(),
    }
    if changes := [f"{what}: {count:,}" for what, count in counts.items() if count]:
        notify(f"{raw.source}: {'; '.join(changes)}")
    return np.column_stack(np.divmod(pairs, n))


def _without_repeats(table: NodeTable, notify: Notify) -> NodeTable:
    if len(set(table.nodes)) == len(table.nodes):
        return table
    first: dict[Hashable, int] = {}
    for row, node in enumerate(table.nodes):
        earlier = first.setdefault(node, row)
        if any(str(c[row]).lower() != str(c[earlier]).lower() for c in table.traits.values()):
            raise InputError(f"{table.place(row)}: the node {node!r} comes again with other values")
    notify(f"{table.source}: repeated rows merged: {len(table.nodes) - len(first)}")
    return table.only(list(first.values()))


def _traits(
    table: NodeTable, population: Population, notify: Notify
) -> tuple[Sequence[str], Floats]:
    blank = [""] * len(table.nodes)
    known: dict[tuple[str, str], tuple[str, float]] = {}
    cells = zip(table.traits.get("type", blank), table.traits.get("beta", blank), strict=True)
    traits = []
    for row, (name, value) in enumerate(cells):
        key = (str(name), str(value))
        if key not in known:
            try:
                number = as_number(value)
                if key[1].strip().lower() in MISSING:
                    name, value = type_called(name) or name, ""
                known[key] = trait(
                    name, (str(value).strip() or None) if number is None else number, population
                )
            except InputError as error:
                found = f" (found: {listing(table.columns)}); {FLAGS}"
                hint = found if str(error).startswith("type") else ""
                raise InputError(f"{table.place(row)}: {error}{hint}") from None
        traits.append(known[key])
    types = [name for name, _ in traits]
    if len(names := set(types)) > 1 and UNNAMED_TYPE in names:
        raise InputError(f"{table.place(types.index(UNNAMED_TYPE))}: the node has no type")
    if others := sorted(names - {*population.types, UNNAMED_TYPE}):
        notify(f"{table.source}: types besides human and machine: {', '.join(others[:5])}")
    if "beta" in table.traits and (unset := sum(v == "" for v in table.traits["beta"])):
        notify(f"{table.source}: nodes without a beta, which take their type's: {unset}")
    return types, np.array([beta for _, beta in traits])


def _blocks(table: NodeTable) -> Ints | None:
    """The column 'block', if it holds indices; users' tables may use the name for other things."""
    column = table.traits.get("block", [])
    numbers = {value: as_number(value) for value in set(map(str, column))}
    if not numbers or any(x is None or x % 1 or not 0 <= x < 1e6 for x in numbers.values()):
        return None
    return np.array([numbers[str(value)] for value in column]).astype(np.int64)


def assemble_networkx(
    graph: Any,
    population: Population,
    human_share: float | None,
    payoff_scale: float | str,
    seed: int,
) -> tuple[Network, Ints | None]:
    raw = with_own_types(from_networkx(graph), TraitOptions())
    return assemble(raw, None, population, human_share, payoff_scale, seed, warn)
