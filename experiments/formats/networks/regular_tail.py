"""Split the bulk of a long text table with Arrow, which is much faster than the csv module.

Arrow knows nothing of comments, ragged rows or line numbers. So it is used only where it is sure
to give the same cells as `delimited_text.split_rows` would, with one row per line.
"""

import io
import re
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

# This matches the line break before a blank line or a comment line.
LINE_WITHOUT_ROW = re.compile(r'\n[ \t]*(?=\n|"?(?:#|%|//))')
_COMMENT_AT_LINE_START = re.compile(r'\n\s*"?(#|%|//)')
_COMMENT_AFTER_SPACE = re.compile(r'\s"?(#|%|//)')
_MAX_DELIMITERS_PER_ROW = 24


def regular_columns(text: str, cut: int, delimiter: str) -> list[Any]:
    """Return the Arrow columns of `text[cut:]`, or an empty list if any row is irregular."""
    line_above = text[text.rfind("\n", 0, cut - 1) : cut]
    tail = text[cut:].rstrip("\n")
    if LINE_WITHOUT_ROW.match(line_above) or _has_comment(tail, delimiter):
        return []
    cut_is_inside_quotes = text.count('"', 0, cut) % 2 == 1
    too_wide = line_above.count(delimiter) > _MAX_DELIMITERS_PER_ROW
    if cut_is_inside_quotes or too_wide or (delimiter == " " and "\t" in tail):
        return []
    try:
        table = _read_as_strings(tail, delimiter)
    except pa.ArrowInvalid:
        return []
    columns = [column for column in table.columns if column.type == pa.string()]
    if len(columns) != table.num_columns or len(table) != tail.count("\n") + 1:
        return []
    # The tests on the text are quick, and mostly spare a pass over the columns.
    if not tail.isascii() or any(space in tail for space in " \t\f\v" if space != delimiter):
        columns = list(map(pc.utf8_trim_whitespace, columns))
    if '"' in tail and any(pc.any(pc.match_substring(column, '"')).as_py() for column in columns):
        return []
    # An empty first cell may be a blank row, and two spaces in a row enclose no cell.
    must_be_filled = columns if delimiter == " " else columns[:1]
    filled = all(pc.all(pc.not_equal(column, "")).as_py() for column in must_be_filled)
    return columns if filled else []


def _has_comment(text: str, delimiter: str) -> bool:
    """Return whether there is a comment. Between spaces, one may also follow a row's cells."""
    if not any(mark in text for mark in "#%/"):  # much quicker than the search below
        return False
    comment = _COMMENT_AFTER_SPACE if delimiter == " " else _COMMENT_AT_LINE_START
    return comment.search(f"\n{text}") is not None


def _read_as_strings(text: str, delimiter: str) -> Any:
    """Return an Arrow table whose cells stay text, so that the label 007 does not become 7."""
    column_types = {f"f{k}": pa.string() for k in range(_MAX_DELIMITERS_PER_ROW + 1)}
    return pyarrow.csv.read_csv(
        io.BytesIO(f"{text}\n".encode()),
        pyarrow.csv.ReadOptions(autogenerate_column_names=True),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=column_types),
    )
