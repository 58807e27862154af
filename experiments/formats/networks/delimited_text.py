"""Delimited text as rows of cells, each row with its line number."""

import csv
import io
import re
import sys
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from abm.importing.contents import MAX_CELLS, NO_WEIGHT
from abm.importing.spelling import as_number
from experiments.formats.networks.raw import MAX_LINKS, unused_remarks
from meanfield import InputError
from meanfield.internal import Ints

Row = tuple[str, ...]

_COMMENT = re.compile(r'\s*"?(#|%|//)')
_QUOTED_OR_COMMENT = re.compile(r'((?<!\S)"[^"]*"?)|\s+(?:#|%|//)(?:\s.*)?$')
_OPEN_CELL = re.compile(r'(^|[\t;,| ])"[^"]*$')
# What `networkx.write_edgelist` appends to a link.
_NETWORKX_DATA = re.compile(r"([ \t,;])\{('.*)?\}$", re.MULTILINE)
_NETWORKX_KEY = re.compile(r"[{,] ?'([^'\n]+)': -?\d")
_NO_ROW = re.compile(r'\n[ \t]*(?=\n|"?(?:#|%|//))')
_COMMENTS = (re.compile(r'\n\s*"?(#|%|//)'), re.compile(r'\s"?(#|%|//)'))
# The apostrophe that keeps a spreadsheet from running a label, as in the files that we write.
_GUARD = re.compile(r"""((?:^|[,;\t])"?)'(?='*[ ]*[=+\-@])""", re.MULTILINE)
_SAMPLE, _HEAD, _WIDEST = 200, 200_000, 24
_MOST_LINES = 2 * MAX_LINKS + 1000
_HASH_TAG = re.compile(r'\s*"?#[^\s#]')


@dataclass
class Rows:
    """A long table keeps only its first rows as `cells`, and the rest as a `tail` of columns."""

    source: str
    cells: list[Row]
    lines: "array[int]"
    comments: list[tuple[int, str]]
    delimiter: str = "\t"
    remarks: list[str] = field(default_factory=list)
    tail: list[Any] = field(default_factory=list)
    padded: "array[int]" = field(
        default_factory=lambda: array("q")
    )  # lines that end in empty cells

    def __len__(self) -> int:
        return len(self.cells) + (len(self.tail[0]) if self.tail else 0)

    def column(self, k: int, start: int = 0) -> Any:
        """A pandas Series, with "" where a row is too short."""
        head = pa.array([row[k] if len(row) > k else "" for row in self.cells[start:]], pa.string())
        rest = (
            self.tail[k].chunks if self.tail[k:] else [pa.repeat("", len(self) - len(self.cells))]
        )
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array([head, *rest])))

    def stop_before(self, k: int, start: int = 0) -> NDArray[np.bool_]:
        """Which rows have no cell in column k, not even an empty one."""
        short = np.array([len(row) <= k for row in self.cells[start:]], bool)
        short &= ~np.isin(self.lines[start:], self.padded)
        if 0 < len(self.tail) <= k:
            return np.append(short, pc.not_equal(self.tail[-1], ""))
        return np.append(short, np.zeros(len(self) - len(self.cells), bool))

    def every(self, stride: int = 1, start: int = 0) -> list[Row]:
        skip = (start - len(self.cells)) % stride
        rest = zip(*(column[skip::stride].to_pylist() for column in self.tail), strict=True)
        return [*self.cells[start::stride], *rest]

    @property
    def line_numbers(self) -> Ints:
        return np.append(self.lines, self.lines[-1] + 1 + np.arange(len(self) - len(self.cells)))

    def commented_headers(self) -> Iterator[list[str]]:
        """Comments above the first row that have a name for each of its cells, the last first."""
        for number, line in reversed(self.comments[:100]):
            text = line.lstrip('"#%/ \t')
            names = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", text) else " +", text)
            if number < self.lines[0] and len(names) == len(self.cells[0]):
                yield [name.strip(' "') for name in names]

    @property
    def from_konect(self) -> bool:
        """KONECT's first line says that a list of links follows, with the ends first."""
        return bool(self.comments) and self.comments[0][1].split()[1:2] in (["sym"], ["asym"])

    def place(self, row: int) -> str:
        return f"{self.source}, line {self.line_numbers[row]}"

    def comment_remarks(self) -> list[str]:
        """Comment lines below the first row might have been data, so they are counted."""
        late = [number for number, _ in self.comments if number > self.lines[0]]
        if not late:
            return []
        return [f"comment lines among the data skipped: {len(late)} (first: line {late[0]})"]


def split_rows(source: str, text: str, *, hash_tags: bool = False, whole: bool = False) -> Rows:
    """Blank rows, comment lines and empty cells at the end of a row are left out.

    With `hash_tags`, a line such as `#a,b` is a row and no comment. With `whole` there is no tail.
    """
    # Blank lines and comments are counted only if they could bring the file within the limit.
    if (count := text.count("\n")) > MAX_LINKS and (
        count > _MOST_LINES or count - len(_NO_ROW.findall(f"\n{text}")) - 1 > MAX_LINKS
    ):
        raise InputError(f"{source}: the file has more lines than the limit of {MAX_LINKS:,}")
    lost = set(_NETWORKX_KEY.findall(text, 0, _HEAD)) - {"weight"}
    if "}" in text:
        text = _NETWORKX_DATA.sub(_weight_only, text)
    if "'" in text:
        text = _GUARD.sub(r"\1", text)
    rows = Rows(source, [], array("q"), [], delimiter := _delimiter(text))
    rows.remarks += unused_remarks(dict.fromkeys(sorted(lost), False))
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{source}: the file has more cells than the limit of {MAX_CELLS:,}")
    if not whole and (cut := text.find("\n", _HEAD) + 1):
        rows.tail = _regular_columns(text, cut, delimiter)
        text = text[:cut] if rows.tail else text
    # A space after a closing quote is harmless, but strict parsing would stop at it.
    spaces = " *" if delimiter == "\t" else "[ \t]*"
    padding = re.compile(rf'(?<=[^{delimiter}"\s]"){spaces}(?={re.escape(delimiter)}|$)')

    row_start = 1  # the line at which the row that is being read begins

    def lines() -> Iterator[str]:
        for number, line in enumerate(each_line(text), 1):
            if number > row_start:  # a quoted cell goes on, so this is no comment
                line = line.rstrip() + "\n" if delimiter == " " else padding.sub("", line)
            elif _COMMENT.match(line) and not (hash_tags and _is_tagged_row(line, rows)):
                rows.comments.append((number, line.strip()))
                line = "\n"
            elif delimiter == " ":
                line = " ".join(_QUOTED_OR_COMMENT.sub(r"\1", line).split()) + "\n"
            elif '"' in line:
                line = padding.sub("", line)
            yield line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    shared: dict[str, str] = {}  # one string for each label, however often it occurs
    try:
        for record in reader:
            cells = [shared.setdefault(cell, cell) for cell in map(str.strip, record)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.cells.append(tuple(cells))
                rows.lines.append(row_start)
            if len(cells) < len(record):
                rows.padded.append(row_start)
            row_start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {row_start}: unmatched quotation mark ({error})"
        ) from None
    return _without_margin(rows)


def _regular_columns(text: str, cut: int, delimiter: str) -> list[Any]:
    """From `cut` on, split by Arrow; nothing if any row needs the care that `split_rows` takes."""
    above, rest = text[text.rfind("\n", 0, cut - 1) : cut], text[cut:].rstrip("\n")
    if _NO_ROW.match(above) or (
        any(mark in rest for mark in "#%/") and _COMMENTS[delimiter == " "].search(f"\n{rest}")
    ):
        return []
    if (
        text.count('"', 0, cut) % 2
        or above.count(delimiter) > _WIDEST
        or (delimiter == " " and "\t" in rest)
    ):
        return []
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(f"{rest}\n".encode()),
            pyarrow.csv.ReadOptions(autogenerate_column_names=True),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types={f"f{k}": pa.string() for k in range(_WIDEST + 1)}
            ),
        )
    except pa.ArrowInvalid:
        return []
    columns = [c for c in table.columns if c.type == pa.string()]
    if not rest.isascii() or any(space in rest for space in " \t\f\v" if space != delimiter):
        columns = list(map(pc.utf8_trim_whitespace, columns))
    filled = all(
        pc.all(pc.not_equal(c, "")).as_py() for c in columns[: None if delimiter == " " else 1]
    )
    quoted = '"' in rest and any(pc.any(pc.match_substring(c, '"')).as_py() for c in columns)
    whole = len(columns) == table.num_columns and len(table) == rest.count("\n") + 1
    return columns if filled and whole and not quoted else []


def rows_of_cells(source: str, records: Iterable[Row]) -> Rows:
    """The same from a sheet or an array."""
    rows = Rows(source, [], array("q"), [])
    for number, record in enumerate(records, 1):
        width = max((k + 1 for k, cell in enumerate(record) if cell), default=0)
        if width:
            rows.cells.append(tuple(map(sys.intern, record[:width])))
            rows.lines.append(number)
        if width < len(record):
            rows.padded.append(number)
    return _without_margin(rows)


def has_hash_tags(rows: Rows, *, headed: bool) -> bool:
    """Whether lines that start with # are rows, as against rows that were commented out."""
    tagged = [comment for comment in rows.comments if _is_tagged_row(comment[1], rows)]
    if not tagged:
        return False
    labels = {cell for row in rows.cells for cell in row[:2]}
    if any(label.startswith("#") for label in labels):
        return True
    late = [line for number, line in tagged if number > rows.lines[0]]
    firsts = (line.strip('"#').split(rows.delimiter)[0].strip('"') for line in late)
    return headed and any(first not in labels and not first.isdigit() for first in firsts)


def _is_tagged_row(line: str, rows: Rows) -> bool:
    cells = line.split(None if rows.delimiter == " " else rows.delimiter)
    width = len(rows.cells[-1]) if rows.cells else 2
    return bool(_HASH_TAG.match(line)) and len(cells) >= 2 and abs(len(cells) - width) <= 1


def _without_margin(rows: Rows) -> Rows:
    if not rows.cells:
        raise InputError(f"{rows.source}: the file has only comments and blank rows")
    margin = min(next(k for k, cell in enumerate(row) if cell) for row in rows.cells[:_SAMPLE])
    if margin and len(rows.cells) > 1 and not any(any(row[:margin]) for row in rows.cells):
        rows.cells = [row[margin:] for row in rows.cells]
    return rows


def quoted(row: Row) -> str:
    return repr(" ".join(row)[:60])


def _weight_only(data: re.Match[str]) -> str:
    weight = re.search(r"'weight': (?:np\.\w+\()?([^,)}]+)", data[0])
    return data[1] + (weight[1] if weight else NO_WEIGHT)


def each_line(text: str) -> Iterator[str]:
    """In pieces, since a StringIO holds four bytes a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end


def _delimiter(text: str) -> str:
    """The first of tab, semicolon, comma and bar that splits most lines; otherwise spaces."""
    sample = list(islice(filter(str.strip, _masked_rows(text)), _SAMPLE))
    if sample and (declared := re.fullmatch(r"sep=(.)", sample[0], re.IGNORECASE)):
        return declared[1] if declared[1] in "\t;,|" else " "
    for delimiter in "\t;,|":
        split = [line for line in sample if delimiter in line.strip()]
        if not split or 2 * len(split) < len(sample):
            continue
        if delimiter == "," and all(map(_has_only_decimal_commas, split)):
            continue
        if delimiter == "\t" and _mixes_tabs_and_spaces(sample):
            return " "
        return delimiter
    return " "


def _masked_rows(text: str) -> Iterator[str]:
    """Each row as one line, with a letter in place of each quoted cell."""
    lines = each_line(text)
    for line in lines:
        if _COMMENT.match(line):
            continue
        row = re.sub(r'"[^"]*"', "q", line)
        while _OPEN_CELL.search(row):
            closing = next((later for later in lines if '"' in later), "")
            if not closing:
                break
            row = re.sub(r'"[^"]*"', "q", row + closing)
        yield row.strip(" \n")


def _has_only_decimal_commas(line: str) -> bool:
    first, *others = line.split()
    return "," not in first and all(
        as_number(word) is not None and not word.startswith(",") and not word.endswith(",")
        for word in others
        if "," in word
    )


def _mixes_tabs_and_spaces(sample: list[str]) -> bool:
    """Tabs that only line up columns, as against tabs between cells that may hold spaces."""
    if "\t\t" not in sample[0] and len({line.count("\t") for line in sample}) == 1:
        return False  # below a full first row, two tabs enclose an empty cell
    body = sample[len(sample) // 4 :]
    regular = len({len(line.split()) for line in body}) == 1
    return regular and any("\t" not in line or "\t\t" in line.strip() for line in body)
