"""Zip archives and workbooks: finding the one network, or the node table, inside."""

import io
import lzma
import re
import sys
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

from abm.importing.contents import MAX_CELLS
from abm.importing.spelling import some_of
from experiments.formats.networks.delimited_text import Row, Rows, rows_of_cells
from experiments.formats.networks.link_ends import names_link_ends
from experiments.formats.text import Notify, too_large
from meanfield import InputError

_STRUCTURED = re.compile(
    r"\.(graphml|gexf|gml|net|paj|mtx|dl|sif|adjlist|np[yz]|mat|edges|edgelist)$"
)
_CLUTTER = re.compile(
    r"(^|/)(__macosx|\.|readme|licen[cs]e|citation)|(/|\.(html?|pdf|md|png|jpe?g|bib))$"
)
_LINKS, _NODES = (
    re.compile("edge|link|ties|adjac|matrix"),
    re.compile("node|vert|attrib|agent|people"),
)
_FAR_CELL = re.compile(rb'<c r="([A-Z]{2,3})[0-9]+"[^>]*[^/>]>')
_DAMAGE = (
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
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise too_large(source, limit)
            yield archive
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{source}: the zip archive or workbook cannot be opened ({error}); "
            "unpack it, or save the sheet as CSV"
        ) from None


def zip_kind(source: str, data: bytes, limit: int) -> str:
    """One of "workbook", "npz" and "zip"."""
    with opened(source, data, limit) as archive:
        names = archive.namelist()
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}.intersection(names):
        return "workbook"
    return "npz" if names and all(name.endswith(".npy") for name in names) else "zip"


def unzipped(
    source: str, data: bytes, limit: int, notify: Notify, *, nodes: bool
) -> tuple[str, bytes]:
    """The name and the content of the member that holds the network, or else its `nodes`."""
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
    """The sheet that holds the network, or else its `nodes`."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _refuse_far_cells(source, data, limit)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        cause = f"the workbook cannot be read ({error}); save the sheet as CSV"
        raise InputError(f"{source}: {cause}") from None
    filled = [name for name, sheet in sheets.items() if sheet.height]
    if not filled:
        raise InputError(f"{source}: the workbook is empty")
    headed = [
        name
        for name in filled
        if nodes
        != any(names_link_ends(_cells(row)) for row in islice(sheets[name].iter_rows(), 10))
    ]
    name = _likeliest(headed or filled, nodes=nodes)[0]
    if len(filled) > 1:
        notify(f"{source}: of the sheets {some_of(filled)}, {name!r} was taken")
    return rows_of_cells(source, map(_cells, sheets[name].iter_rows()))


def _cells(row: Sequence[object]) -> Row:
    whole = (int(v) if isinstance(v, float) and v.is_integer() else v for v in row)
    return tuple(sys.intern(unicodedata.normalize("NFC", str(value).strip())) for value in whole)


def _likeliest(names: Sequence[str], *, nodes: bool) -> list[str]:
    """The names that sound most like what is wanted."""

    def rank(name: str) -> tuple[bool, ...]:
        low = name.lower().rpartition("/")[2]
        if nodes:
            return (bool(_NODES.search(low)), not _LINKS.search(low))
        return (bool(_STRUCTURED.search(low)), bool(_LINKS.search(low)), not _NODES.search(low))

    best = max(map(rank, names), default=())
    return [name for name in names if rank(name) == best]


def _refuse_far_cells(source: str, data: bytes, limit: int) -> None:
    """The reader would hold the whole rectangle up to the last cell in memory."""
    with opened(source, data, limit) as archive:
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            sheet = archive.read(name)
            letters = max((m[1].rjust(3) for m in _FAR_CELL.finditer(sheet)), default=b"")
            width = sum((letter - 64) * 26**k for k, letter in enumerate(letters.strip()[::-1]))
            last = re.match(rb'<c r="[A-Z]+([0-9]{1,9})', sheet[sheet.rfind(b'<c r="') :])
            if last and width * int(last[1]) > MAX_CELLS:
                raise InputError(
                    f"{source}: a sheet spans more than the limit of {MAX_CELLS:,} cells"
                )
