"""From a file's contents, and its node table, to a labelled graph."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from abm.importing.cleaning import cleaned
from abm.importing.contents import NodeTable, RawNetwork
from abm.importing.labelled import LabelledGraph
from abm.importing.node_traits import own_rules, rule_columns
from abm.importing.node_types import FLAGS
from abm.importing.spelling import listing
from experiments.formats.networks.labels import keyed_for, note_lookalikes, rows_of_nodes
from experiments.formats.text import Notify
from meanfield import InputError


def assemble(
    raw: RawNetwork, table: NodeTable | None, notify: Notify, *, draw_types: bool | None
) -> LabelledGraph:
    """A `table` overrides the file's types. If they are to be dealt, the graph has none.

    With `draw_types` None it has whatever types there are.
    """
    for remark in raw.remarks:
        notify(f"{raw.source}: {remark}")
    columns, source, nodes = rule_columns(raw.source, raw.attributes, notify), raw.source, raw.nodes
    rules = own_rules(columns, lambda k: f"{source}, node {nodes[k]!r}")
    if table is not None:
        if draw_types:
            raise InputError(f"human_share has no effect, since {table.source} gives the types")
        table = replace(
            table, traits=table.traits | rule_columns(table.source, table.columns, notify)
        )
        table = _without_repeats(keyed_for(raw, table, notify), notify)
        rows = rows_of_nodes(raw, table, notify)
        for name, column in rules.items():
            rules[name] = np.full(len(table.nodes), np.nan)
            rules[name][rows] = column
        rules |= own_rules(table.traits, table.place)
        raw = replace(raw, ends=rows[raw.ends], nodes=table.nodes, table=table)
        if extra := len(table.nodes) - len(np.unique(rows)):
            notify(f"{table.source}: nodes kept as isolated, since only it lists them: {extra}")
    else:
        note_lookalikes(raw, notify)
        if draw_types and raw.table:
            notify(f"the types in {raw.source} are set aside, since a human share is given")
            raw = replace(raw, table=None)
    graph = replace(cleaned(raw, notify), traits=rules)
    if not graph.types and draw_types is False:
        found = f". Its nodes have {listing(raw.attributes)}; {FLAGS}" if raw.attributes else ""
        raise InputError(
            f"{raw.source} does not say who is human and who is a machine. Give each node a "
            "type or a beta (--nodes FILE, with the columns node and type), or assign types at "
            f"random (--human-share 0.5){found}"
        )
    return graph.in_order_of_label() if draw_types else graph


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
