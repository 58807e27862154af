"""From a path to a raw network or a node table: unpack, recognise, and only then parse."""

from collections.abc import Sequence
from pathlib import Path

from abm.importing.contents import NodeTable, RawNetwork, TraitOptions
from abm.importing.node_types import with_own_types
from abm.importing.spelling import canonical
from experiments.formats.networks import archives, arrays, catalogue
from experiments.formats.networks.delimited_text import Rows, has_hash_tags, split_rows
from experiments.formats.networks.link_ends import names_link_ends
from experiments.formats.networks.node_tables import node_table
from experiments.formats.networks.raw import MAX_FILE_BYTES
from experiments.formats.networks.tables import read_table
from experiments.formats.text import Notify, as_text, read_bytes
from meanfield import InputError
from meanfield.internal import checks

LAYOUTS = ("auto", "edges", "matrix", "lists")
_OLD_WORKBOOK, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_AS_IT_COMES = TraitOptions()


def read_network(
    path: Path,
    table: NodeTable | None,
    notify: Notify,
    layout: str = "auto",
    header: bool | None = None,
    encoding: str | None = None,
    columns: Sequence[str] = (),
    traits: TraitOptions = _AS_IT_COMES,
) -> RawNetwork:
    """The `traits` apply to the file's own attributes, unless there is a node `table`."""
    checks.choice("layout", layout, LAYOUTS)
    if columns and (len(columns) not in (2, 3) or layout in ("matrix", "lists")):
        raise InputError("--columns takes A,B or A,B,WEIGHT, and only for a table of links")
    found, container = _parsed(path, notify, encoding, as_table=layout != "auto", columns=columns)
    if isinstance(found, Rows):
        raw = _from_rows(found, table, layout, header, columns)
        raw.remarks += found.remarks
    elif columns:
        raise InputError(
            f"{found.source}: --columns is for tables, and this is {found.format or container}"
        )
    else:
        raw = found
    raw.format = (
        f"{raw.format} ({container})" if raw.format and container else raw.format or container
    )
    return raw if table else with_own_types(raw, traits)


def read_node_table(
    path: Path, notify: Notify, encoding: str | None = None, traits: TraitOptions = _AS_IT_COMES
) -> NodeTable:
    source, data, kind = _unpacked(path, notify, nodes=True)
    if kind == "workbook":
        rows = archives.sheet_rows(source, data, MAX_FILE_BYTES, notify, nodes=True)
    else:
        rows = split_rows(
            source, as_text(source, data, notify, encoding), hash_tags=True, whole=True
        )
    table = node_table(rows, traits)
    for remark in rows.comment_remarks():
        notify(f"{source}: {remark}")
    return table


def _unpacked(path: Path, notify: Notify, *, nodes: bool) -> tuple[str, bytes, str]:
    """The file's name and bytes, and "workbook" or "npz" if it is one."""
    source, data = str(path), read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(_ZIP) and archives.zip_kind(source, data, MAX_FILE_BYTES) == "zip":
        source, data = archives.unzipped(source, data, MAX_FILE_BYTES, notify, nodes=nodes)
    if data.startswith(_ZIP):
        return source, data, archives.zip_kind(source, data, MAX_FILE_BYTES)
    return source, data, "workbook" if data.startswith(_OLD_WORKBOOK) else ""


def _parsed(
    path: Path, notify: Notify, encoding: str | None, *, as_table: bool, columns: Sequence[str]
) -> tuple[RawNetwork | Rows, str]:
    """A network, or rows that are yet to be understood; and the name of their format."""
    source, data, kind = _unpacked(path, notify, nodes=False)
    if kind == "workbook":
        return archives.sheet_rows(source, data, MAX_FILE_BYTES, notify, nodes=False), kind
    if kind == "npz":
        return arrays.read_npz(source, data, MAX_FILE_BYTES), "NumPy or SciPy archive"
    if (known := catalogue.recognise(source, data)) and known.reader:
        return known.reader(source, data, MAX_FILE_BYTES), known.name
    text = as_text(source, data, notify, encoding)
    del data
    known = None if as_table else catalogue.recognise(source, text)
    if known and known.reader and not (columns and known.name == "Cytoscape SIF"):
        network = known.reader(source, text)
        return network, "" if getattr(network, "format", "") else known.name
    rows = split_rows(source, text)
    if has_hash_tags(rows, headed=names_link_ends(rows.cells[0])):
        rows = split_rows(source, text, hash_tags=True)
    return rows, ""


def _from_rows(
    rows: Rows, table: NodeTable | None, layout: str, header: bool | None, columns: Sequence[str]
) -> RawNetwork:
    def is_node(label: str) -> bool:
        assert table is not None
        names = (table.nodes, *(table.columns[name] for name in table.other_names))
        return any(label in own or canonical(label) in map(canonical, own) for own in names)

    return read_table(rows, layout, header, columns, is_node if table else None)
