"""Read a file as a raw network or a node table: unpack it, recognise its format, and parse it."""

from collections.abc import Sequence
from pathlib import Path

from abm.importing.contents import NodeTable, RawNetwork, TypeOptions
from abm.importing.link_filter import LinkFilter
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
_OLD_WORKBOOK_SIGNATURE = b"\xd0\xcf\x11\xe0"
_ZIP_SIGNATURE = b"PK\x03\x04"
_DEFAULT_TYPE_OPTIONS = TypeOptions()


def read_network(
    path: Path,
    table: NodeTable | None,
    notify: Notify,
    layout: str = "auto",
    header: bool | None = None,
    encoding: str | None = None,
    columns: Sequence[str] = (),
    type_options: TypeOptions = _DEFAULT_TYPE_OPTIONS,
    where: LinkFilter | None = None,
) -> RawNetwork:
    """Return the network in a file of any known format.

    `type_options` applies to the file's own node attributes, unless there is a node `table`.
    """
    checks.choice("layout", layout, LAYOUTS)
    if columns and (len(columns) not in (2, 3) or layout in ("matrix", "lists")):
        raise InputError("--columns takes A,B or A,B,WEIGHT, and only for a table of links")
    found, container = _parsed(
        path, notify, encoding, as_table=layout != "auto", columns=columns, where=where
    )
    if isinstance(found, Rows):
        raw = _from_rows(found, table, layout, header, columns, where)
        raw.remarks += found.remarks
    elif columns:
        raise InputError(
            f"{found.source}: --columns is for tables, and this is {found.format or container}"
        )
    else:
        raw = found
        if where:
            where.apply(raw)
    if raw.format and container:
        raw.format = f"{raw.format} ({container})"
    elif container:
        raw.format = container
    return raw if table else with_own_types(raw, type_options)


def read_node_table(
    path: Path,
    notify: Notify,
    encoding: str | None = None,
    type_options: TypeOptions = _DEFAULT_TYPE_OPTIONS,
) -> NodeTable:
    """Return the node table in a text file or a workbook, which may be zipped."""
    source, data, kind = _unpacked(path, notify, nodes=True)
    if kind == "workbook":
        rows = archives.sheet_rows(source, data, MAX_FILE_BYTES, notify, nodes=True)
    else:
        rows = split_rows(
            source, as_text(source, data, notify, encoding), hash_tags=True, whole=True
        )
    table = node_table(rows, type_options)
    for remark in rows.comment_remarks():
        notify(f"{source}: {remark}")
    return table


def _unpacked(path: Path, notify: Notify, *, nodes: bool) -> tuple[str, bytes, str]:
    """Return the name, the bytes and the kind of a file, or of the right member of a zip archive.

    The kind is "workbook", "npz", "zip" for an archive within the archive, or else empty.
    """
    source, data = str(path), read_bytes(path, MAX_FILE_BYTES)
    if data.startswith(_ZIP_SIGNATURE) and archives.zip_kind(source, data, MAX_FILE_BYTES) == "zip":
        source, data = archives.unzipped(source, data, MAX_FILE_BYTES, notify, nodes=nodes)
    if data.startswith(_ZIP_SIGNATURE):
        return source, data, archives.zip_kind(source, data, MAX_FILE_BYTES)
    return source, data, "workbook" if data.startswith(_OLD_WORKBOOK_SIGNATURE) else ""


def _parsed(
    path: Path,
    notify: Notify,
    encoding: str | None,
    *,
    as_table: bool,
    columns: Sequence[str],
    where: LinkFilter | None,
) -> tuple[RawNetwork | Rows, str]:
    """Return a network or the rows of a table, and the name of the file's format.

    The name is empty for a plain table, and where the reader has named the format itself.
    """
    source, data, kind = _unpacked(path, notify, nodes=False)
    if kind == "workbook":
        return archives.sheet_rows(source, data, MAX_FILE_BYTES, notify, nodes=False), kind
    if kind == "npz":
        return arrays.read_npz(source, data, MAX_FILE_BYTES), "NumPy or SciPy archive"
    known = catalogue.recognise(source, data)
    if known and known.reader:
        return known.reader(source, data, MAX_FILE_BYTES), known.name
    text = as_text(source, data, notify, encoding)
    del data  # frees its memory before the text is parsed
    known = None if as_table else catalogue.recognise(source, text)
    # A SIF file is also a table, and is read as one if the user chooses its columns.
    if known and known.reader and not (columns and known.name == "Cytoscape SIF"):
        filters = {"where": where} if known.has_link_attributes else {}
        network = known.reader(source, text, **filters)
        return network, "" if getattr(network, "format", "") else known.name
    rows = split_rows(source, text)
    if has_hash_tags(rows, headed=names_link_ends(rows.cells[0])):
        rows = split_rows(source, text, hash_tags=True)
    return rows, ""


def _from_rows(
    rows: Rows,
    table: NodeTable | None,
    layout: str,
    header: bool | None,
    columns: Sequence[str],
    where: LinkFilter | None,
) -> RawNetwork:
    """Return the network in a table. A node `table` helps to tell labels from a header."""

    def is_node(label: str) -> bool:
        assert table is not None
        label_columns = [table.nodes, *(table.columns[name] for name in table.other_names)]
        return any(
            label in column or canonical(label) in map(canonical, column)
            for column in label_columns
        )

    return read_table(rows, layout, header, columns, is_node if table else None, where)
