"""Pajek networks and projects. NetworkX stops after one section of links, and skips lists."""

import re
import sys
from itertools import dropwhile

from abm.importing.contents import NO_WEIGHT, RawNetwork, as_columns, parse_weights
from abm.importing.spelling import as_number, is_missing, some_of, whole_number
from experiments.formats.networks.delimited_text import each_line
from experiments.formats.networks.raw import check_size, from_pairs, two_modes
from meanfield import InputError

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")


def read_pajek(source: str, text: str) -> RawNetwork:
    reader = _Reader(source)
    for number, line in enumerate(each_line(text), 1):
        reader.line, words = number, line.split()
        if words and words[0].startswith("*"):
            reader.begin(words)
        elif words and not words[0].startswith(("%", "#", "/*")) and reader.section:
            reader.read(line, words)
    return reader.network()


def _weight(words: list[str]) -> str:
    """The word after a link's ends, unless it begins a drawing instruction or a span of time."""
    if len(words) < 3:
        return NO_WEIGHT
    word = words[2].strip('"')
    is_other = word.startswith("[") or (word.isalpha() and not is_missing(word))
    return NO_WEIGHT if is_other else word


class _Reader:
    def __init__(self, source: str) -> None:
        self.source, self.line, self.section = source, 0, ""
        self.names: list[str] = []
        self.attributes: dict[int, dict[str, str]] = {}
        self.ends: list[int] = []
        self.weights: list[str] = []
        self.lines: list[int] = []
        self.relations: list[str] = []
        self.networks, self.first_mode, self.cell, self.directed = 0, 0, 0, False
        self.skipping, self.has_matrix = False, False

    def begin(self, words: list[str]) -> None:
        self._end_matrix()
        word, self.section = words[0].lower(), ""
        if word == "*network" or word in _OTHER_OBJECTS:
            self.skipping = word != "*network"
        elif word == "*vertices" and not self.skipping:
            self.networks += 1
            if self.networks == 1:
                self._size([whole_number(word) for word in words[1:3]])
        if not self.skipping and self.networks == 1 and word != "*network":
            self.section = word
            if words[1:] and words[1].startswith(":"):
                self.relations.append(" ".join(words[2:]).strip('"') or words[1])

    def read(self, line: str, words: list[str]) -> None:
        if self.section == "*vertices":
            self._vertex(line)
        elif self.section == "*matrix":
            self.has_matrix, width = True, len(self.names) - self.first_mode
            for word in words:
                row, column = divmod(self.cell, max(width, 1))
                self.cell += 1
                if word.strip("0."):
                    self._link(str(row + 1), str(self.first_mode + column + 1), word)
        elif self.section in ("*edgeslist", "*arcslist"):
            for other in words[1:]:
                self._link(words[0], other.removeprefix("-"), NO_WEIGHT)
        elif self.section in ("*edges", "*arcs") and len(words) > 1 + words[0].endswith(":"):
            if words[0].endswith(":"):
                self.relations.append(words.pop(0)[:-1])
            self._link(words[0], words[1], _weight(words))
        else:
            raise self._fault("not a vertex or a link of a Pajek network")

    def network(self) -> RawNetwork:
        self._end_matrix()
        count = len(self.names)
        raw = from_pairs(self.source, range(count), self.ends)
        weights = parse_weights(self.weights, lambda k: f"{self.source}, line {self.lines[k]}")
        if self.has_matrix:
            raw.weights = weights
        else:
            raw.set_listed_weights(weights)
        raw.aliases, raw.directed = [str(k + 1) for k in range(count)], self.directed
        raw.nodes = self.names if len(set(self.names)) == count else raw.aliases
        if self.attributes:
            raw.attributes = as_columns([self.attributes.get(k, {}) for k in range(count)])
        if self.networks > 1:
            raw.remarks.append(f"the project holds {self.networks} networks; the first was taken")
        if len(set(self.relations)) > 1:
            raw.remarks.append(f"all relations were taken together: {some_of(self.relations)}")
        if self.first_mode:
            raw.remarks.append(two_modes(self.first_mode, count - self.first_mode))
        return raw

    def _size(self, counts: list[int | None]) -> None:
        if not counts or counts[0] is None or (counts[-1] or 0) > counts[0]:
            raise self._fault("expected '*Vertices <count>'")
        check_size(self.source, counts[0], 0)
        self.names = [str(k + 1) for k in range(counts[0])]
        self.first_mode = (counts[1] or 0) % max(counts[0], 1) if counts[1:] else 0

    def _vertex(self, line: str) -> None:
        matches = list(_WORD.finditer(line))
        words = [match[2] or match[1] for match in matches]
        if len(matches) > 1 and (matches[1][2] or "").startswith('"'):
            raise self._fault("unmatched quotation mark")
        index = self._index(words[0])
        self.names[index] = words[min(1, len(words) - 1)]
        # After the position and the shape come pairs of a name and a value.
        rest = list(
            dropwhile(lambda word: as_number(word) is not None or word in _SHAPES, words[2:])
        )
        if len(rest) > 1:
            self.attributes[index] = dict(zip(rest[::2], rest[1::2], strict=False))

    def _link(self, first: str, second: str, weight: str) -> None:
        self.ends += (self._index(first), self._index(second))
        self.weights.append(sys.intern(weight))
        self.lines.append(self.line)
        self.directed |= self.section.startswith("*arcs")
        check_size(self.source, 0, len(self.lines))

    def _end_matrix(self) -> None:
        rows, columns = self.first_mode or len(self.names), len(self.names) - self.first_mode
        if self.section == "*matrix" and self.cell != rows * columns:
            raise self._fault(f"the matrix has {self.cell} cells, not {rows} rows of {columns}")
        self.cell = 0

    def _index(self, word: str) -> int:
        number = whole_number(word)
        if not number or number > len(self.names):
            raise self._fault(f"there is no vertex {word!r}")
        return number - 1

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.line}: {cause}")
