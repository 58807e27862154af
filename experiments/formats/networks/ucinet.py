"""UCINET's DL: matrices, edge lists and node lists, of one mode or two."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from abm.importing.contents import NO_WEIGHT, RawNetwork, parse_weights
from abm.importing.spelling import some_of, whole_number
from experiments.formats.networks.delimited_text import each_line
from experiments.formats.networks.raw import MAX_LINKS, check_size, from_pairs, two_modes
from meanfield import InputError

_SECTION = re.compile(r"\b((?:(?:row|col|column|level|matrix)\s+)?labels|data)\s*:", re.IGNORECASE)
_WORD = re.compile(r"""\"([^"\n]*)"|(?<!\w)'([^'\n]*)'(?!\w)|([^\s,]+)""")
_MATRICES = ("fullmatrix", "upperhalf", "lowerhalf")
_LISTS = ("edgelist1", "edgelist2", "nodelist1", "nodelist2")
_SHORT = {"fm": "fullmatrix", "uh": "upperhalf", "lh": "lowerhalf"}
_SHORT |= {name[0] + "l" + name[-1]: name for name in _LISTS}
_MISSING_FROM = 1e37  # UCINET writes a missing value as 1E+38


def read_dl(source: str, text: str) -> RawNetwork:
    head, data = _parts(source, text)
    header = _Header(source, head)
    sides = [_Side(source, header.rows, header.labels("row"), header.embedded("row"))]
    if header.two_mode:
        sides.append(_Side(source, header.columns, header.labels("col"), header.embedded("col")))
    read = _list_links if header.layout in _LISTS else _matrix_links
    links = list(islice(read(header, sides[0], sides[-1], data), MAX_LINKS + 1))
    shift, names = header.rows * header.two_mode, [name for side in sides for name in side.names()]
    raw = from_pairs(source, range(len(names)), [k for i, j, _ in links for k in (i, j + shift)])
    weights = parse_weights([link[2] for link in links], lambda _: source)
    weights[weights >= _MISSING_FROM] = np.nan
    if header.layout in _LISTS:
        raw.set_listed_weights(weights)
    else:
        raw.weights = weights
    numbers = [str(k + 1) for k in range(len(names))]
    raw.nodes, raw.aliases = names if len(set(names)) == len(names) else numbers, numbers
    if header.matrices > 1:
        levels = header.lists.get("lev") or header.lists.get("mat")
        which = f" ({some_of(levels)})" if levels else ""
        raw.remarks.append(f"the file holds {header.matrices} matrices{which}; the first was taken")
    if header.two_mode:
        raw.remarks.append(two_modes(header.rows, header.columns))
    return raw


def _parts(source: str, text: str) -> tuple[str, str]:
    data = next((m for m in _SECTION.finditer(text) if m[1].lower() == "data"), None)
    if data is None:
        raise InputError(f"{source}: a UCINET DL file needs a line 'data:'")
    return text[: data.start()], text[data.end() :]


def _words(text: str) -> list[str]:
    return [match[3] or match[1] or match[2] or "" for match in _WORD.finditer(text)]


class _Header:
    def __init__(self, source: str, head: str) -> None:
        self.source, self._text = source, head.lower()
        # Settings may follow a list of labels, and then are no labels themselves.
        setting = (
            r"(?im)^\s*((format|diagonal|n[rcm]?)\s*=|diagonal\s|(\w+\s+)?labels\s+embedded).*$"
        )
        _, *sections = _SECTION.split(head)
        self.lists = {
            title.lower()[:3]: _words(re.sub(setting, "", body))
            for title, body in zip(sections[::2], sections[1::2], strict=True)
        }
        size = self._number("n")
        self.rows, self.columns = self._number("nr") or size, self._number("nc") or size
        self.matrices = self._number("nm") or 1
        if not self.rows or not self.columns:
            raise InputError(f"{source}: a UCINET DL file needs its size, as in 'DL n=6'")
        check_size(source, self.rows if size else self.rows + self.columns, 0)
        layout = re.search(r"\bformat\s*[=\s]\s*(\w+)", self._text)
        self.layout = _SHORT.get(layout[1], layout[1]) if layout else _MATRICES[0]
        if self.layout not in (*_MATRICES, *_LISTS):
            raise InputError(
                f"{source}: the DL format {self.layout} is not read; export it as fullmatrix"
            )
        alike = self.rows == self.columns and self.labels("row") == self.labels("col")
        self.two_mode = self.layout.endswith("2") or not (size or alike)
        self.diagonal = not re.search(r"\bdiagonal\s*=?\s*absent", self._text)

    def labels(self, side: str) -> list[str]:
        return self.lists.get(side) or self.lists.get("lab", [])

    def embedded(self, side: str) -> bool:
        found = re.findall(r"(?:\b(row|col)\w*[ \t]+)?(?:labels\s*:?\s*)?\bembedded", self._text)
        return "" in found or side in found

    def _number(self, name: str) -> int:
        found = re.search(rf"\b{name}\s*[=,\s]\s*([0-9]{{1,15}})\b", self._text)
        return int(found[1]) if found else 0


class _Side:
    """The nodes of one mode, known by number or by label."""

    def __init__(self, source: str, count: int, labels: list[str], embedded: bool) -> None:
        if labels and len(labels) != count:
            raise InputError(f"{source}: {len(labels)} labels are listed for {count} nodes")
        self.source, self.count, self.embedded, self.labels = source, count, embedded, list(labels)
        self._known = {label.casefold(): k for k, label in enumerate(labels)}

    def names(self) -> list[str]:
        return [*self.labels, *map(str, range(len(self.labels) + 1, self.count + 1))]

    def index(self, word: str, *, by_label: bool) -> int:
        if not by_label and (number := whole_number(word)) and number <= self.count:
            return number - 1
        if word.casefold() not in self._known:
            if not by_label or len(self.labels) == self.count:
                raise InputError(f"{self.source}: {word!r} is not one of the {self.count} nodes")
            self._known[word.casefold()] = len(self.labels)
            self.labels.append(word)
        return self._known[word.casefold()]


def _list_links(
    header: _Header, rows: _Side, columns: _Side, data: str
) -> Iterator[tuple[int, int, str]]:
    for line in each_line(data):
        words = _words(line)
        if words[:1] == ["!"]:  # the next matrix begins
            return
        edge = header.layout.startswith("edge")
        first = rows.index(words[0], by_label=rows.embedded) if words else 0
        for other in words[1:2] if edge else words[1:]:
            weight = words[2] if edge and words[2:] else NO_WEIGHT
            yield first, columns.index(other, by_label=columns.embedded), weight


def _matrix_links(
    header: _Header, rows: _Side, columns: _Side, data: str
) -> Iterator[tuple[int, int, str]]:
    words = (word for line in each_line(data) for word in _words(line))

    def take(count: int) -> list[str]:
        if len(taken := list(islice(words, count))) < count:
            raise InputError(
                f"{header.source}: too few data for {rows.count} rows of {columns.count}"
            )
        return taken

    order: Sequence[int] = range(columns.count)
    if header.embedded("col"):
        order = [columns.index(word, by_label=True) for word in take(columns.count)]
    for row in range(rows.count):
        i = rows.index(take(1)[0], by_label=True) if header.embedded("row") else row
        first = row if header.layout == "upperhalf" else 0
        end = row + 1 if header.layout == "lowerhalf" else columns.count
        cells = [k for k in range(first, min(end, columns.count)) if header.diagonal or k != row]
        for k, value in zip(cells, take(len(cells)), strict=True):
            if value != "0":
                yield i, order[k], value
    if header.matrices == 1 and next(words, None) is not None:
        raise InputError(f"{header.source}: there are more data than {rows.count} rows can hold")
