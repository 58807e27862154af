"""Find the one network, or the node table, inside a zip archive or a workbook."""

import io
import lzma
import re
import sys
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

from abm.importing.contents import MAX_CELLS
from abm.importing.spelling import some_of
from experiments.formats.networks.delimited_text import Row, Rows, rows_of_cells
from experiments.formats.networks.link_ends import names_link_ends
from experiments.formats.text import Notify, too_large
from meanfield import InputError

_NETWORK_SUFFIX = re.compile(
    r"\.(graphml|gexf|gml|net|paj|mtx|dl|sif|adjlist|np[yz]|mat|edges|edgelist)$"
)
_CLUTTER = re.compile(
    r"(^|/)(__macosx|\.|readme|licen[cs]e|citation)|(/|\.(html?|pdf|md|png|jpe?g|bib))$"
)
_LINK_WORDS = re.compile("edge|link|ties|adjac|matrix")
_NODE_WORDS = re.compile("node|vert|attrib|agent|people")
# A cell of a worksheet that is not empty and lies beyond column Z.
_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})[0-9]+"[^>]*[^/>]>')
_CELL_ROW = re.compile(rb'<c r="[A-Z]+([0-9]{1,9})')
_ROWS_SEARCHED_FOR_HEADER = 10
_ZIP_ERRORS = (
    zipfile.BadZipFile,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
)


@contextmanager
def opened(source: str, data: bytes, limit: int) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive that unpacks to at most `limit` bytes. Damage raises an `InputError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise too_large(source, limit)
            yield archive
    except InputError:
        raise
    except _ZIP_ERRORS as error:
        raise InputError(
            f"{source}: the zip archive or workbook cannot be opened ({error}); "
            "unpack it, or save the sheet as CSV"
        ) from None


def zip_kind(source: str, data: bytes, limit: int) -> str:
    """Return what a zip file really is: "workbook", "npz" or a plain "zip"."""
    with opened(source, data, limit) as archive:
        names = archive.namelist()
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.intersection(names):
        return "workbook"
    return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def unzipped(
    source: str, data: bytes, limit: int, notify: Notify, *, nodes: bool
) -> tuple[str, bytes]:
    """Return the name and bytes of the member with the network, or with `nodes` the node table."""
    with opened(source, data, limit) as archive:
        names = [name for name in archive.namelist() if not _CLUTTER.search(name.lower())]
        chosen = _likeliest(names, nodes=nodes)
        if len(chosen) != 1:
            held = f"several files ({some_of(chosen)})" if chosen else "no network"
            raise InputError(f"{source}: the archive holds {held}; unpack it and name one")
        if len(names) > 1:
            notify(f"{source}: of the files {some_of(names)}, {chosen[0]!r} was taken")
        return f"{source}:{chosen[0]}", archive.read(chosen[0])


def sheet_rows(source: str, data: bytes, limit: int, notify: Notify, *, nodes: bool) -> Rows:
    """Return the rows of the sheet with the network, or with `nodes` the node table."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _refuse_far_cells(source, data, limit)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except BaseException as error:
        # The reader is written in Rust, and its panics do not derive from Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = f"the workbook cannot be read ({error}); save the sheet as CSV"
        raise InputError(f"{source}: {cause}") from None
    filled = [name for name, sheet in sheets.items() if sheet.height]
    if not filled:
        raise InputError(f"{source}: the workbook is empty")
    with_links = [name for name in filled if _has_link_header(sheets[name].iter_rows())]
    fitting = [name for name in filled if name not in with_links] if nodes else with_links
    name = _likeliest(fitting or filled, nodes=nodes)[0]
    if len(filled) > 1:
        notify(f"{source}: of the sheets {some_of(filled)}, {name!r} was taken")
    return rows_of_cells(source, map(_cells, sheets[name].iter_rows()))


def _has_link_header(rows: Iterable[Sequence[object]]) -> bool:
    """Return whether one of the first rows names the ends of links, as "source, target" does."""
    return any(names_link_ends(_cells(row)) for row in islice(rows, _ROWS_SEARCHED_FOR_HEADER))


def _cells(row: Sequence[object]) -> Row:
    """Return a sheet's row as text, with whole numbers written without a decimal point."""
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in row)
    return tuple(sys.intern(unicodedata.normalize("NFC", str(value).strip())) for value in whole)


def _likeliest(names: Sequence[str], *, nodes: bool) -> list[str]:
    """Return the names that sound most like a network, or with `nodes` like a node table."""

    def rank(name: str) -> tuple[bool, ...]:
        file_name = name.lower().rpartition("/")[2]
        if nodes:
            return (bool(_NODE_WORDS.search(file_name)), not _LINK_WORDS.search(file_name))
        return (
            bool(_NETWORK_SUFFIX.search(file_name)),
            bool(_LINK_WORDS.search(file_name)),
            not _NODE_WORDS.search(file_name),
        )

    best = max(map(rank, names), default=())
    return [name for name in names if rank(name) == best]


def _refuse_far_cells(source: str, data: bytes, limit: int) -> None:
    """Refuse a sheet that spans too many cells, as the reader holds even empty ones in memory."""
    with opened(source, data, limit) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and _cells_spanned(archive.read(name)) > MAX_CELLS:
                raise InputError(
                    f"{source}: a sheet spans more than the limit of {MAX_CELLS:,} cells"
                )


def _cells_spanned(sheet: bytes) -> int:
    """Return the width times the height of a worksheet's XML, or 0 if it ends by column Z."""
    # Padded to one length, column names sort as columns do: " ZZ" comes before "AAA".
    last_column = max((cell[1].rjust(3) for cell in _FAR_CELL.finditer(sheet)), default=b"")
    width = 0
    for letter in last_column.strip():
        width = 26 * width + letter - ord("A") + 1
    last_cell = _CELL_ROW.match(sheet[sheet.rfind(b'<c r="') :])
    return width * int(last_cell[1]) if last_cell else 0
