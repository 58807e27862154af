"""Read UCINET's DL files: matrices, edge lists and node lists, of one mode or two."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from abm.importing.contents import RawNetwork
from abm.importing.spelling import some_of, whole_number
from abm.importing.weight_values import NO_WEIGHT, parse_weights
from experiments.formats.networks.delimited_text import each_line
from experiments.formats.networks.matrices import ENTRIES
from experiments.formats.networks.raw import MAX_LINKS, check_size, from_pairs, two_modes
from meanfield import InputError

_SECTION = re.compile(r"\b((?:(?:row|col|column|level|matrix)\s+)?labels|data)\s*:", re.IGNORECASE)
_WORD = re.compile(r"""\"([^"\n]*)"|(?<!\w)'([^'\n]*)'(?!\w)|([^\s,]+)""")
_SETTING_LINE = re.compile(
    r"(?im)^\s*((format|diagonal|n[rcm]?)\s*=|diagonal\s|(\w+\s+)?labels\s+embedded).*$"
)
_MATRICES = ("fullmatrix", "upperhalf", "lowerhalf")
_LISTS = ("edgelist1", "edgelist2", "nodelist1", "nodelist2")
_ABBREVIATIONS = {
    "fm": "fullmatrix",
    "uh": "upperhalf",
    "lh": "lowerhalf",
    "el1": "edgelist1",
    "el2": "edgelist2",
    "nl1": "nodelist1",
    "nl2": "nodelist2",
}
_MISSING_FROM = 1e37  # UCINET writes a missing value as 1E+38


def read_dl(source: str, text: str) -> RawNetwork:
    """Return the network of the first matrix or list in a DL text."""
    head, data = _split_at_data(source, text)
    header = _Header(source, head)
    rows = _Mode(source, header.rows, header.labels("row"), header.embedded("row"))
    columns = rows
    if header.two_mode:
        columns = _Mode(source, header.columns, header.labels("col"), header.embedded("col"))
    read_links = _list_links if header.layout in _LISTS else _matrix_links
    # One link beyond the limit is enough for the file to be refused.
    links = list(islice(read_links(header, rows, columns, data), MAX_LINKS + 1))
    names = rows.names()
    column_offset = 0
    if header.two_mode:
        names += columns.names()
        column_offset = header.rows
    ends = [end for row, column, _ in links for end in (row, column + column_offset)]
    raw = from_pairs(source, range(len(names)), ends)
    stated = [weight for _, _, weight in links]
    weights = parse_weights([NO_WEIGHT if w is None else w for w in stated], lambda _: source)
    weights[weights >= _MISSING_FROM] = np.nan
    if header.layout in _LISTS:
        has_weights = stated.count(None) < len(stated)
        raw.set_listed_weights(weights, "the values of the links" if has_weights else "")
    else:
        raw.weights, raw.weight_name = weights, ENTRIES
        raw.directed = header.layout == "fullmatrix" and not header.two_mode
        # Half a matrix stands for a symmetric one.
        raw.mutual = raw.accepts_direction = header.layout != "fullmatrix"
    raw.aliases = [str(k + 1) for k in range(len(names))]
    raw.nodes = names if len(set(names)) == len(names) else raw.aliases
    if header.matrices > 1:
        levels = header.label_lists.get("lev") or header.label_lists.get("mat")
        which = f" ({some_of(levels)})" if levels else ""
        raw.remarks.append(f"the file holds {header.matrices} matrices{which}; the first was taken")
    if header.two_mode:
        raw.remarks.append(two_modes(header.rows, header.columns))
    return raw


def _split_at_data(source: str, text: str) -> tuple[str, str]:
    """Return the text before "data:" and the text after it."""
    data = next((m for m in _SECTION.finditer(text) if m[1].lower() == "data"), None)
    if data is None:
        raise InputError(f"{source}: a UCINET DL file needs a line 'data:'")
    return text[: data.start()], text[data.end() :]


def _words(text: str) -> list[str]:
    """Return the words between spaces and commas. A quoted phrase is one word."""
    return [match[3] or match[1] or match[2] or "" for match in _WORD.finditer(text)]


class _Header:
    """The settings and the lists of labels that stand before "data:".

    `label_lists` is keyed by the first three letters of a list's title: "row", "col", "lev"
    (level), "mat" (matrix), or "lab" for the plain "labels:".
    """

    def __init__(self, source: str, head: str) -> None:
        self.source = source
        self._text = head.lower()
        # Settings may follow a list of labels, and then are no labels themselves.
        _, *sections = _SECTION.split(head)
        self.label_lists = {
            title.lower()[:3]: _words(_SETTING_LINE.sub("", body))
            for title, body in zip(sections[::2], sections[1::2], strict=True)
        }
        size = self._number("n")
        self.rows = self._number("nr") or size
        self.columns = self._number("nc") or size
        self.matrices = self._number("nm") or 1
        if not self.rows or not self.columns:
            raise InputError(f"{source}: a UCINET DL file needs its size, as in 'DL n=6'")
        check_size(source, self.rows if size else self.rows + self.columns, 0)
        layout = re.search(r"\bformat\s*[=\s]\s*(\w+)", self._text)
        self.layout = _ABBREVIATIONS.get(layout[1], layout[1]) if layout else "fullmatrix"
        if self.layout not in (*_MATRICES, *_LISTS):
            raise InputError(
                f"{source}: the DL format {self.layout} is not read; export it as fullmatrix"
            )
        same_nodes = self.rows == self.columns and self.labels("row") == self.labels("col")
        self.two_mode = self.layout.endswith("2") or not (size or same_nodes)
        self.has_diagonal = not re.search(r"\bdiagonal\s*=?\s*absent", self._text)

    def labels(self, side: str) -> list[str]:
        """Return the labels that are listed for a side, which is "row" or "col"."""
        return self.label_lists.get(side) or self.label_lists.get("lab", [])

    def embedded(self, side: str) -> bool:
        """Return whether the labels of a side ("row" or "col") stand among the data."""
        found = re.findall(r"(?:\b(row|col)\w*[ \t]+)?(?:labels\s*:?\s*)?\bembedded", self._text)
        return "" in found or side in found

    def _number(self, name: str) -> int:
        """Return the value of a setting such as "n=6", or 0 if it is absent."""
        found = re.search(rf"\b{name}\s*[=,\s]\s*([0-9]{{1,15}})\b", self._text)
        return int(found[1]) if found else 0


class _Mode:
    """The nodes of the rows or of the columns, which are known by number or by label."""

    def __init__(self, source: str, count: int, labels: list[str], embedded: bool) -> None:
        if labels and len(labels) != count:
            raise InputError(f"{source}: {len(labels)} labels are listed for {count} nodes")
        self.source = source
        self.count = count
        self.embedded = embedded
        self.labels = list(labels)
        self._index_of = {label.casefold(): k for k, label in enumerate(labels)}

    def names(self) -> list[str]:
        """Return the label of each node, or its number if it has none."""
        return [*self.labels, *map(str, range(len(self.labels) + 1, self.count + 1))]

    def index(self, word: str, *, by_label: bool) -> int:
        """Return the index of a node. With `by_label`, a new label takes the next free index."""
        number = None if by_label else whole_number(word)
        if number and number <= self.count:
            return number - 1
        if word.casefold() not in self._index_of:
            if not by_label or len(self.labels) == self.count:
                raise InputError(f"{self.source}: {word!r} is not one of the {self.count} nodes")
            self._index_of[word.casefold()] = len(self.labels)
            self.labels.append(word)
        return self._index_of[word.casefold()]


def _list_links(
    header: _Header, rows: _Mode, columns: _Mode, data: str
) -> Iterator[tuple[int, int, str | None]]:
    """Yield the row, the column and any weight of each link in an edge list or a node list."""
    is_edge_list = header.layout.startswith("edge")
    for line in each_line(data):
        words = _words(line)
        if not words:
            continue
        if words[0] == "!":  # the next matrix begins
            return
        row = rows.index(words[0], by_label=rows.embedded)
        neighbours = words[1:2] if is_edge_list else words[1:]
        weight = words[2] if is_edge_list and len(words) > 2 else None
        for neighbour in neighbours:
            yield row, columns.index(neighbour, by_label=columns.embedded), weight


def _matrix_links(
    header: _Header, rows: _Mode, columns: _Mode, data: str
) -> Iterator[tuple[int, int, str | None]]:
    """Yield the row, the column and the value of each cell of a matrix that is not "0"."""
    words = (word for line in each_line(data) for word in _words(line))

    def take(count: int) -> list[str]:
        taken = list(islice(words, count))
        if len(taken) < count:
            raise InputError(
                f"{header.source}: too few data for {rows.count} rows of {columns.count}"
            )
        return taken

    column_nodes: Sequence[int] = range(columns.count)
    if header.embedded("col"):
        column_nodes = [columns.index(word, by_label=True) for word in take(columns.count)]
    for row in range(rows.count):
        row_node = rows.index(take(1)[0], by_label=True) if header.embedded("row") else row
        first = row if header.layout == "upperhalf" else 0
        end = row + 1 if header.layout == "lowerhalf" else columns.count
        cells = [
            k for k in range(first, min(end, columns.count)) if header.has_diagonal or k != row
        ]
        for k, value in zip(cells, take(len(cells)), strict=True):
            if value != "0":
                yield row_node, column_nodes[k], value
    if header.matrices == 1 and next(words, None) is not None:
        raise InputError(f"{header.source}: there are more data than {rows.count} rows can hold")
