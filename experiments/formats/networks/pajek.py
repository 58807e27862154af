"""Read Pajek networks and projects.

NetworkX's reader stops after one section of links, and skips lists of neighbours.
"""

import re
import sys
from itertools import dropwhile

from abm.importing.contents import NO_WEIGHT, RawNetwork, as_columns, parse_weights
from abm.importing.spelling import as_number, is_missing, some_of, whole_number
from experiments.formats.networks.delimited_text import each_line
from experiments.formats.networks.raw import check_size, from_pairs, two_modes
from meanfield import InputError

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COMMENT_MARKS = ("%", "#", "/*")
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")


def read_pajek(source: str, text: str) -> RawNetwork:
    """Return the first network in a Pajek text, with the links of all its sections."""
    reader = _Reader(source)
    for number, line in enumerate(each_line(text), 1):
        reader.line_number = number
        words = line.split()
        if not words or words[0].startswith(_COMMENT_MARKS):
            continue
        if words[0].startswith("*"):
            reader.begin_section(words)
        elif reader.section:
            reader.read_line(line, words)
    return reader.network()


def _weight(words: list[str]) -> str:
    """Return the word after the two ends, unless it begins a drawing instruction or a time span."""
    if len(words) < 3:
        return NO_WEIGHT
    word = words[2].strip('"')
    is_other = word.startswith("[") or (word.isalpha() and not is_missing(word))
    return NO_WEIGHT if is_other else word


class _Reader:
    """Collect the first network of a Pajek file, line by line."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.line_number = 0
        self.section = ""  # such as "*edges"; empty while lines are skipped
        self.networks = 0
        self.in_other_object = False  # a partition or a vector has a *Vertices line too
        self.names: list[str] = []
        self.attributes: dict[int, dict[str, str]] = {}
        self.first_mode_size = 0  # stays 0 unless the network has two modes
        self.ends: list[int] = []
        self.weights: list[str] = []
        self.lines: list[int] = []
        self.relations: list[str] = []
        self.directed = False
        self.has_matrix = False
        self.cells_read = 0  # of the current matrix

    def begin_section(self, words: list[str]) -> None:
        """Read a line that starts with an asterisk, such as "*Vertices 6" or "*Arcs :1 likes"."""
        self._end_matrix()
        self.section = ""
        keyword = words[0].lower()
        if keyword == "*network":
            self.in_other_object = False
            return
        if keyword in _OTHER_OBJECTS:
            self.in_other_object = True
        if self.in_other_object:
            return
        if keyword == "*vertices":
            self.networks += 1
            if self.networks == 1:
                self._set_size([whole_number(word) for word in words[1:3]])
        if self.networks == 1:
            self.section = keyword
            if len(words) > 1 and words[1].startswith(":"):
                self.relations.append(" ".join(words[2:]).strip('"') or words[1])

    def read_line(self, line: str, words: list[str]) -> None:
        """Read a line of data in the current section."""
        names_relation = words[0].endswith(":")  # as in "2: 5 7"
        if self.section == "*vertices":
            self._read_vertex(line)
        elif self.section == "*matrix":
            self._read_cells(words)
        elif self.section in ("*edgeslist", "*arcslist"):
            for other in words[1:]:
                self._add_link(words[0], other.removeprefix("-"), NO_WEIGHT)
        elif self.section in ("*edges", "*arcs") and len(words) >= (3 if names_relation else 2):
            if names_relation:
                self.relations.append(words.pop(0).removesuffix(":"))
            self._add_link(words[0], words[1], _weight(words))
        else:
            raise self._error("not a vertex or a link of a Pajek network")

    def network(self) -> RawNetwork:
        """Return the network, once all lines are read."""
        self._end_matrix()
        count = len(self.names)
        raw = from_pairs(self.source, range(count), self.ends)
        weights = parse_weights(self.weights, lambda k: f"{self.source}, line {self.lines[k]}")
        if self.has_matrix:
            raw.weights = weights
        else:
            raw.set_listed_weights(weights)
        raw.directed = self.directed
        raw.aliases = [str(k + 1) for k in range(count)]
        raw.nodes = self.names if len(set(self.names)) == count else raw.aliases
        if self.attributes:
            raw.attributes = as_columns([self.attributes.get(k, {}) for k in range(count)])
        if self.networks > 1:
            raw.remarks.append(f"the project holds {self.networks} networks; the first was taken")
        if len(set(self.relations)) > 1:
            raw.remarks.append(f"all relations were taken together: {some_of(self.relations)}")
        if self.first_mode_size:
            raw.remarks.append(two_modes(self.first_mode_size, count - self.first_mode_size))
        return raw

    def _set_size(self, counts: list[int | None]) -> None:
        """Take the number of vertices, and that of the first mode if a second number follows."""
        if not counts or counts[0] is None or (counts[-1] or 0) > counts[0]:
            raise self._error("expected '*Vertices <count>'")
        check_size(self.source, counts[0], 0)
        self.names = [str(k + 1) for k in range(counts[0])]
        if len(counts) > 1 and counts[1] and counts[1] < counts[0]:
            self.first_mode_size = counts[1]

    def _read_vertex(self, line: str) -> None:
        """Read a vertex's number, its name, and any attributes."""
        matches = list(_WORD.finditer(line))
        words = [match[2] or match[1] for match in matches]
        if len(matches) > 1 and (matches[1][2] or "").startswith('"'):
            raise self._error("unmatched quotation mark")
        index = self._index(words[0])
        self.names[index] = words[1] if len(words) > 1 else words[0]
        # After the position and the shape come pairs of a name and a value.
        rest = list(
            dropwhile(lambda word: as_number(word) is not None or word in _SHAPES, words[2:])
        )
        if len(rest) > 1:
            self.attributes[index] = dict(zip(rest[::2], rest[1::2], strict=False))

    def _read_cells(self, words: list[str]) -> None:
        """Read the next cells of a matrix, whose rows may run over several lines."""
        self.has_matrix = True
        width = len(self.names) - self.first_mode_size
        for word in words:
            row, column = divmod(self.cells_read, max(width, 1))
            self.cells_read += 1
            if word.strip("0."):  # anything but a zero, such as 0 or 0.00
                self._add_link(str(row + 1), str(self.first_mode_size + column + 1), word)

    def _add_link(self, first: str, second: str, weight: str) -> None:
        """Add a link between the vertices with these numbers."""
        self.ends += (self._index(first), self._index(second))
        self.weights.append(sys.intern(weight))
        self.lines.append(self.line_number)
        self.directed |= self.section.startswith("*arcs")
        check_size(self.source, 0, len(self.lines))

    def _end_matrix(self) -> None:
        """If the section that ends is a matrix, check that it was complete."""
        rows = self.first_mode_size or len(self.names)
        columns = len(self.names) - self.first_mode_size
        if self.section == "*matrix" and self.cells_read != rows * columns:
            raise self._error(
                f"the matrix has {self.cells_read} cells, not {rows} rows of {columns}"
            )
        self.cells_read = 0

    def _index(self, word: str) -> int:
        """Return the index of the vertex with this number. Pajek counts from 1."""
        number = whole_number(word)
        if not number or number > len(self.names):
            raise self._error(f"there is no vertex {word!r}")
        return number - 1

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.line_number}: {cause}")
