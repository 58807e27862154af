"""Matrix Market, also as archives serve it: without its banner, or with the size in a comment."""

import io
import re

import scipy  # which loads its parts only when they are used

from abm.importing.contents import RawNetwork
from abm.importing.spelling import whole_number
from experiments.formats.networks.matrices import from_matrix
from experiments.formats.networks.raw import check_size
from meanfield import InputError

BANNER = re.compile(r"\s*%%?\s*MatrixMarket", re.IGNORECASE)
_SIZE_IN_COMMENT = re.compile(r"^%+ *(\d{1,15}) +(\d{1,15}) +(\d{1,15}) *$", re.MULTILINE)
_DATA_LINE = re.compile(r"^[ \t]*[^%\s].*$", re.MULTILINE)
_WEIGHTED_ENTRY = re.compile(r"^[ \t]*\d+[ \t]+\d+[ \t]+\S", re.MULTILINE)
_MISSING_VALUE = re.compile(r"(?<!\S)-?nan?[ \t]*$", re.IGNORECASE | re.MULTILINE)
_NUMBERS_ONLY = re.compile(r"[^-+.\deE\s]")


def lacks_only_the_banner(text: str) -> bool:
    """The first row is "n n count", and that many rows follow."""
    first = _DATA_LINE.search(text)
    counts = list(map(whole_number, first[0].split())) if first else []
    if len(counts) != 3 or not counts[0] or counts[0] != counts[1] or not first:
        return False
    return counts[2] == sum(1 for _ in _DATA_LINE.finditer(text, first.end())) > 1


def read_matrix_market(source: str, text: str) -> RawNetwork:
    words, text = ["matrix", "coordinate", "", "general"], text.replace(",", ".")
    if found := BANNER.match(text):
        banner, _, text = text[found.end() :].partition("\n")
        words = banner.lower().split()
    first = _DATA_LINE.search(text)
    if first is None:
        raise InputError(f"{source}: not valid Matrix Market: the size and the entries are missing")
    comments, size, body = text[: first.start()], first[0].split(), text[first.end() + 1 :]
    if words[1:2] == ["coordinate"]:
        size, body = _true_size(source, comments, size, body)
        entry = _DATA_LINE.search(body)
        # Where the banner promises values, a first entry without one does not speak for all.
        promised = words[2:3] in (["real"], ["integer"])
        weighted = _WEIGHTED_ENTRY.search(body if promised or not entry else entry[0])
        if words[2:3] != ["complex"]:
            words[2:3] = ["real" if weighted else "pattern"]
    counts = list(map(whole_number, size))
    if len(counts) < 2 or counts[0] is None or None in counts:
        raise InputError(f"{source}: not valid Matrix Market: {' '.join(size)[:40]!r} is no size")
    if counts[0] != counts[1]:
        raise InputError(f"{source}: an adjacency matrix is square, not {size[0]} by {size[1]}")
    check_size(source, counts[0], (counts[2] or 0) if counts[2:] else counts[0] ** 2 // 6)
    body = re.sub(r"(?m)^%.*\n?", "", body) if "%" in body else body
    numbers = body
    if "n" in body or "N" in body:
        numbers, body = _MISSING_VALUE.sub("", body), _MISSING_VALUE.sub("nan", body)
    if stray := _NUMBERS_ONLY.search(numbers):  # SciPy would read up to it, or crash
        line = comments.count("\n") + numbers.count("\n", 0, stray.start()) + 2 + bool(found)
        raise InputError(
            f"{source}, line {line}: not valid Matrix Market: {stray[0]!r} is no digit"
        )
    padding = "%\n" * comments.count("\n")  # keeps the line numbers in SciPy's messages
    data = f"%%MatrixMarket {' '.join(words)}\n{padding}{' '.join(size)}\n{body.rstrip()}\n"
    try:
        matrix = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(data.encode()), spmatrix=False))
    except (ValueError, OverflowError, IndexError, RuntimeError) as error:
        raise InputError(f"{source}: not valid Matrix Market: {error}") from None
    return from_matrix(source, matrix, None, first_number=1)


def _true_size(source: str, comments: str, first: list[str], body: str) -> tuple[list[str], str]:
    """The size line and the entries, when the `first` row may be either."""
    entries = sum(1 for _ in _DATA_LINE.finditer(body))
    for told in _SIZE_IN_COMMENT.findall(comments):
        # Some archives write the number of entries first.
        for rows, columns, count in (told, (told[1], told[2], told[0])):
            if rows == columns and int(count) == entries + 1:
                return [rows, columns, count], f"{' '.join(first)}\n{body}"
    if len(first) == 2 and first[1] in (first[0], str(entries)):
        return [first[0], first[0], str(entries)], body
    if len(first) != 3:
        raise InputError(
            f"{source}: not valid Matrix Market: the line 'rows columns entries' is missing; "
            "to read each row as a link, say --layout edges"
        )
    return first, body
