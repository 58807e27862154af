"""Split delimited text, such as CSV, into rows of cells that remember their line numbers."""

import csv
import io
import re
import sys
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from abm.importing.contents import MAX_CELLS
from abm.importing.weight_values import NO_WEIGHT
from experiments.formats.networks.delimiters import COMMENT_LINE, guess_delimiter
from experiments.formats.networks.raw import MAX_LINKS, unused_remarks
from experiments.formats.networks.regular_tail import LINE_WITHOUT_ROW, regular_columns
from meanfield import InputError
from meanfield.internal import Ints

Row = tuple[str, ...]

MAX_TITLE_LINES = 10  # a header is looked for in this many rows
_HEAD_CHARACTERS = 200_000  # past these, a regular table is kept as Arrow columns
_CHARACTERS_PER_PIECE = 1_000_000
_MAX_LINES = 2 * MAX_LINKS + 1000  # blank lines and comments included
_SAMPLE_ROWS = 200

# Replacing a match by group 1 keeps a quoted cell and drops a comment at the end of a line.
_QUOTED_OR_COMMENT = re.compile(r'((?<!\S)"[^"]*"?)|\s+(?:#|%|//)(?:\s.*)?$')
_HASH_TAG = re.compile(r'\s*"?#[^\s#]')
# `networkx.write_edgelist` appends a dictionary to each link, such as {'weight': 2, 'year': 1999}.
_NETWORKX_DATA = re.compile(r"([ \t,;])\{('.*)?\}$", re.MULTILINE)
_NETWORKX_NUMERIC_KEY = re.compile(r"[{,] ?'([^'\n]+)': -?\d")
_NETWORKX_WEIGHT = re.compile(r"'weight': (?:np\.\w+\()?([^,)}]+)")
# An apostrophe keeps a spreadsheet from running a label as a formula. Our own files have them.
_FORMULA_GUARD = re.compile(r"""((?:^|[,;\t])"?)'(?='*[ ]*[=+\-@])""", re.MULTILINE)


@dataclass
class Rows:
    """The rows of a table, before it is known what they mean.

    A long, regular table keeps only its first rows in `cells`. The others are in `tail`, as Arrow
    columns, which are quicker to make and take less memory.
    """

    source: str
    cells: list[Row]  # without the empty cells at the end of a row
    lines: "array[int]"  # the line number of each row of `cells`
    comments: list[tuple[int, str]]  # the number and the text of each comment line
    delimiter: str = "\t"
    remarks: list[str] = field(default_factory=list)
    tail: list[Any] = field(default_factory=list)
    # These are the numbers of the lines that ended in empty cells.
    padded_lines: "array[int]" = field(default_factory=lambda: array("q"))
    starts_with_header: bool | None = None  # None unless it is known, as it is of a DataFrame
    # If NetworkX wrote the links with attributes but no weight, these are the numeric ones.
    attributes_without_weight: list[str] | None = None

    def __len__(self) -> int:
        return len(self.cells) + self._tail_length

    @property
    def _tail_length(self) -> int:
        return len(self.tail[0]) if self.tail else 0

    def max_width(self, start: int) -> int:
        """Return the largest number of cells in a row, from row `start` on."""
        return max(len(self.tail), max(map(len, self.cells[start:])))

    def column(self, k: int, start: int = 0) -> Any:
        """Return column k from row `start` on as a pandas Series, with "" where a row is short."""
        head = pa.array([row[k] if len(row) > k else "" for row in self.cells[start:]], pa.string())
        rest = self.tail[k].chunks if k < len(self.tail) else [pa.repeat("", self._tail_length)]
        return pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array([head, *rest])))

    def ends_before_column(self, k: int, start: int = 0) -> NDArray[np.bool_]:
        """Return which rows from `start` on have no cell in column k, not even an empty one."""
        short = np.array([len(row) <= k for row in self.cells[start:]], bool)
        short &= ~np.isin(self.lines[start:], self.padded_lines)
        if 0 < len(self.tail) <= k:
            return np.append(short, pc.not_equal(self.tail[-1], ""))
        return np.append(short, np.zeros(self._tail_length, bool))

    def as_tuples(self, stride: int = 1, start: int = 0) -> list[Row]:
        """Return the rows `start`, `start + stride` and so on, those of the tail included."""
        first_in_tail = (start - len(self.cells)) % stride
        columns = [column[first_in_tail::stride].to_pylist() for column in self.tail]
        return [*self.cells[start::stride], *zip(*columns, strict=True)]

    @property
    def line_numbers(self) -> Ints:
        """The line number of every row. The tail has one row per line."""
        return np.append(self.lines, self.lines[-1] + 1 + np.arange(self._tail_length))

    def commented_headers(self) -> Iterator[list[str]]:
        """Yield the names in each comment that could be a header, the lowest comment first.

        Such a comment stands above the first row and has one name for each cell of that row.
        """
        for number, line in reversed(self.comments[:100]):
            text = line.lstrip('"#%/ \t')
            separator = r"[,;\t|]" if re.search(r"[,;\t|]", text) else " +"
            names = re.split(separator, text)
            if number < self.lines[0] and len(names) == len(self.cells[0]):
                yield [name.strip(' "') for name in names]

    @property
    def from_konect(self) -> bool:
        """Whether the first comment is `% sym` or `% asym`, as in KONECT's lists of links."""
        if not self.comments:
            return False
        _, text = self.comments[0]
        words = text.split()
        return len(words) > 1 and words[1] in ("sym", "asym")

    def place(self, row: int) -> str:
        """Return the file and line of a row, for a message."""
        return f"{self.source}, line {self.line_numbers[row]}"

    def comment_remarks(self) -> list[str]:
        """Return a remark on any comment lines below the first row, as they might be data."""
        late = [number for number, _ in self.comments if number > self.lines[0]]
        if not late:
            return []
        return [f"comment lines among the data skipped: {len(late)} (first: line {late[0]})"]


def split_rows(source: str, text: str, *, hash_tags: bool = False, whole: bool = False) -> Rows:
    """Return the rows of a text, without blank rows, comments and empty cells at a row's end.

    With `hash_tags`, a line such as `#a,b` is a row and not a comment. With `whole`, every row is
    put in `cells` and none in `tail`.
    """
    _check_line_count(source, text)
    unused_attributes = set(_NETWORKX_NUMERIC_KEY.findall(text, 0, _HEAD_CHARACTERS)) - {"weight"}
    # Looking for one character is much quicker than a substitution that finds nothing.
    lacks_weights = False
    if "}" in text:
        has_weights = "'weight': " in text
        text, replaced = _NETWORKX_DATA.subn(_weight_only, text)
        lacks_weights = replaced > 0 and not has_weights
    if "'" in text:
        text = _FORMULA_GUARD.sub(r"\1", text)
    delimiter = guess_delimiter(each_line(text))
    if text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{source}: the file has more cells than the limit of {MAX_CELLS:,}")

    rows = Rows(source, cells=[], lines=array("q"), comments=[], delimiter=delimiter)
    rows.remarks += unused_remarks(dict.fromkeys(sorted(unused_attributes), False))
    if lacks_weights:
        rows.attributes_without_weight = sorted(unused_attributes)
    end_of_head = text.find("\n", _HEAD_CHARACTERS)
    if not whole and end_of_head >= 0:
        rows.tail = regular_columns(text, end_of_head + 1, delimiter)
        if rows.tail:
            text = text[: end_of_head + 1]
    _parse_into(rows, text, hash_tags=hash_tags)
    return _without_margin(rows)


def _check_line_count(source: str, text: str) -> None:
    """Refuse a text with more rows than a network may have links."""
    line_count = text.count("\n")
    if line_count <= MAX_LINKS:
        return
    # Blank lines and comments are counted only if they could bring the file within the limit.
    if line_count <= _MAX_LINES:
        row_count = line_count - len(LINE_WITHOUT_ROW.findall(f"\n{text}"))
        if row_count - 1 <= MAX_LINKS:  # one row may be a header
            return
    raise InputError(f"{source}: the file has more lines than the limit of {MAX_LINKS:,}")


def _parse_into(rows: Rows, text: str, *, hash_tags: bool) -> None:
    """Append the rows and the comments of `text` to `rows`."""
    delimiter = rows.delimiter
    # A space after a closing quote is harmless, but strict parsing would stop at it.
    spaces = " *" if delimiter == "\t" else "[ \t]*"
    after_quote = re.compile(rf'(?<=[^{delimiter}"\s]"){spaces}(?={re.escape(delimiter)}|$)')
    # This is the line at which the current row begins. The loop below moves it on, and so tells
    # `cleaned_lines` whether the csv reader is asking for a new row or for the rest of one.
    row_start = 1

    def cleaned_lines() -> Iterator[str]:
        for number, line in enumerate(each_line(text), 1):
            if number > row_start:  # a quoted cell goes on, so this is no comment
                line = line.rstrip() + "\n" if delimiter == " " else after_quote.sub("", line)
            elif COMMENT_LINE.match(line) and not (hash_tags and _is_tagged_row(line, rows)):
                rows.comments.append((number, line.strip()))
                line = "\n"
            elif delimiter == " ":
                line = " ".join(_QUOTED_OR_COMMENT.sub(r"\1", line).split()) + "\n"
            elif '"' in line:
                line = after_quote.sub("", line)
            yield line

    reader = csv.reader(cleaned_lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    interned: dict[str, str] = {}  # one string per label, however often it occurs, saves memory
    try:
        for record in reader:
            cells = [interned.setdefault(cell, cell) for cell in map(str.strip, record)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.cells.append(tuple(cells))
                rows.lines.append(row_start)
            if len(cells) < len(record):
                rows.padded_lines.append(row_start)
            row_start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{rows.source}, line {row_start}: unmatched quotation mark ({error})"
        ) from None


def rows_of_cells(source: str, records: Iterable[Row]) -> Rows:
    """Return the rows of a sheet or an array, whose cells are already split."""
    rows = Rows(source, cells=[], lines=array("q"), comments=[])
    for number, record in enumerate(records, 1):
        width = max((k + 1 for k, cell in enumerate(record) if cell), default=0)
        if width:
            rows.cells.append(tuple(map(sys.intern, record[:width])))
            rows.lines.append(number)
        if width < len(record):
            rows.padded_lines.append(number)
    return _without_margin(rows)


def has_hash_tags(rows: Rows, *, headed: bool) -> bool:
    """Return whether lines that start with # are rows whose first label is a hash tag.

    They might also be rows that were commented out. `headed` says that the first row is a header.
    """
    tagged = [(number, line) for number, line in rows.comments if _is_tagged_row(line, rows)]
    if not tagged:
        return False
    labels = {cell for row in rows.cells for cell in row[:2]}
    if any(label.startswith("#") for label in labels):
        return True
    # A row that was commented out would start with a known label or a number.
    late = [line for number, line in tagged if number > rows.lines[0]]
    first_cells = (line.strip('"#').split(rows.delimiter)[0].strip('"') for line in late)
    return headed and any(cell not in labels and not cell.isdigit() for cell in first_cells)


def _is_tagged_row(line: str, rows: Rows) -> bool:
    """Return whether a line starts with a hash tag and is about as wide as the latest row."""
    cells = line.split(None if rows.delimiter == " " else rows.delimiter)
    width = len(rows.cells[-1]) if rows.cells else 2
    return bool(_HASH_TAG.match(line)) and len(cells) >= 2 and abs(len(cells) - width) <= 1


def _without_margin(rows: Rows) -> Rows:
    """Drop the empty columns on the left and return `rows`. Refuse a table with no row."""
    if not rows.cells:
        raise InputError(f"{rows.source}: the file has only comments and blank rows")
    margin = min(_first_filled_column(row) for row in rows.cells[:_SAMPLE_ROWS])
    if margin and len(rows.cells) > 1 and not any(any(row[:margin]) for row in rows.cells):
        rows.cells = [row[margin:] for row in rows.cells]
    return rows


def _first_filled_column(row: Row) -> int:
    return next(k for k, cell in enumerate(row) if cell)


def quoted(row: Row) -> str:
    """Return the start of a row in quotation marks, for a message."""
    return repr(" ".join(row)[:60])


def _weight_only(data: re.Match[str]) -> str:
    """Return the delimiter and the weight that replace a match of `_NETWORKX_DATA`."""
    weight = _NETWORKX_WEIGHT.search(data[0])
    return data[1] + (weight[1] if weight else NO_WEIGHT)


def each_line(text: str) -> Iterator[str]:
    """Yield the lines of a text, with their line breaks."""
    start = 0
    # The text is taken in pieces, because a StringIO holds four bytes per character.
    while start < len(text):
        line_break = text.find("\n", start + _CHARACTERS_PER_PIECE)
        end = line_break + 1 if line_break >= 0 else len(text)
        yield from io.StringIO(text[start:end], newline="\n")
        start = end
