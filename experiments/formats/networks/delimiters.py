"""Guess which character separates the cells of a text table."""

import re
from collections.abc import Iterator
from itertools import islice

from abm.importing.spelling import as_number

COMMENT_LINE = re.compile(r'\s*"?(#|%|//)')
_DELIMITERS = "\t;,|"  # in order of preference
_QUOTED_CELL = re.compile(r'"[^"]*"')
_UNCLOSED_CELL = re.compile(r'(^|[\t;,| ])"[^"]*$')
_EXCEL_DECLARATION = re.compile(r"sep=(.)", re.IGNORECASE)
_SAMPLE_ROWS = 200


def guess_delimiter(lines: Iterator[str]) -> str:
    """Return the first of tab, semicolon, comma and bar that splits at least half of the rows.

    If none does, return a space, which stands for any run of white space.
    """
    sample = list(islice(filter(str.strip, _masked_rows(lines)), _SAMPLE_ROWS))
    if sample and (declared := _EXCEL_DECLARATION.fullmatch(sample[0])):
        return declared[1] if declared[1] in _DELIMITERS else " "
    for delimiter in _DELIMITERS:
        split = [line for line in sample if delimiter in line.strip()]
        if not split or 2 * len(split) < len(sample):
            continue
        if delimiter == "," and all(map(_has_only_decimal_commas, split)):
            continue
        if delimiter == "\t" and _tabs_only_align(sample):
            return " "
        return delimiter
    return " "


def _masked_rows(lines: Iterator[str]) -> Iterator[str]:
    """Yield each row as one line, with the letter q in place of each quoted cell.

    A quoted cell may hold delimiters and line breaks, which must not count.
    """
    for line in lines:
        if COMMENT_LINE.match(line):
            continue
        row = _QUOTED_CELL.sub("q", line)
        while _UNCLOSED_CELL.search(row):
            closing = next((later for later in lines if '"' in later), "")
            if not closing:
                break
            row = _QUOTED_CELL.sub("q", row + closing)
        yield row.strip(" \n")


def _has_only_decimal_commas(line: str) -> bool:
    """Return whether every comma is inside a number after the first word, as in `a b 0,5`."""
    first, *others = line.split()
    return "," not in first and all(
        as_number(word) is not None and not word.startswith(",") and not word.endswith(",")
        for word in others
        if "," in word
    )


def _tabs_only_align(sample: list[str]) -> bool:
    """Return whether tabs only line up the columns, so that spaces separate cells too."""
    tab_counts = {line.count("\t") for line in sample}
    if "\t\t" not in sample[0] and len(tab_counts) == 1:
        return False  # below a full first row, two tabs enclose an empty cell
    body = sample[len(sample) // 4 :]
    word_counts = {len(line.split()) for line in body}
    return len(word_counts) == 1 and any(
        "\t" not in line or "\t\t" in line.strip() for line in body
    )
