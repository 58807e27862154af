"""Read Pajek networks and projects.

NetworkX's reader stops after one section of links, and skips lists of neighbours.
"""

import re
import sys
from itertools import dropwhile

import numpy as np

from abm.importing.contents import RawNetwork, as_columns
from abm.importing.link_filter import LinkFilter
from abm.importing.spelling import as_number, is_missing, whole_number
from abm.importing.weight_values import NO_WEIGHT, parse_weights, spells_infinity
from experiments.formats.networks.delimited_text import each_line
from experiments.formats.networks.matrices import ENTRIES
from experiments.formats.networks.raw import check_size, from_pairs, relations_remark, two_modes
from meanfield import InputError

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COMMENT_MARKS = ("%", "#", "/*")
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")


def read_pajek(source: str, text: str, where: LinkFilter | None = None) -> RawNetwork:
    """Return the first network in a Pajek text, with each link's relation if `where` is given."""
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
    return reader.network(where)


def _weight(words: list[str]) -> str | None:
    """Return the word after the two ends, unless it begins a drawing instruction or a time span."""
    if len(words) < 3:
        return None
    word = words[2].strip('"')
    if word.isalpha():
        return word if is_missing(word) or spells_infinity(word) else None
    return None if word.startswith("[") else word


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
        self.mutual: list[bool] = []
        self.infinite: list[int] = []  # the links of infinite weight
        self.has_weights = False
        self.relations: list[str] = []  # of each link
        self.relation_names: dict[str, str] = {}  # by number
        self.relation = ""  # of the current section
        self.directed = False
        self.is_mutual = False  # whether the current section's links are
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
            self.relation = ""
            if len(words) > 1 and words[1].startswith(":"):
                self.relation = words[1].removeprefix(":")
                if name := " ".join(words[2:]).strip('"'):
                    self.relation_names[self.relation] = name
            self.is_mutual = keyword.startswith("*edges")

    def read_line(self, line: str, words: list[str]) -> None:
        """Read a line of data in the current section."""
        names_relation = words[0].endswith(":")  # as in "2: 5 7"
        if self.section == "*vertices":
            self._read_vertex(line)
        elif self.section == "*matrix":
            self._read_cells(words)
        elif self.section in ("*edgeslist", "*arcslist"):
            for other in words[1:]:
                self._add_link(words[0], other.removeprefix("-"), None)
        elif self.section in ("*edges", "*arcs") and len(words) >= (3 if names_relation else 2):
            relation = sys.intern(words.pop(0).removesuffix(":")) if names_relation else ""
            self._add_link(words[0], words[1], _weight(words), relation)
        else:
            raise self._error("not a vertex or a link of a Pajek network")

    def network(self, where: LinkFilter | None) -> RawNetwork:
        """Return the network, once all lines are read."""
        self._end_matrix()
        count = len(self.names)
        raw = from_pairs(self.source, range(count), self.ends)
        weights = parse_weights(self.weights, lambda k: f"{self.source}, line {self.lines[k]}")
        weights[self.infinite] = np.inf
        if self.has_matrix:
            raw.weights, raw.weight_name = weights, ENTRIES
        else:
            raw.set_listed_weights(weights, "the values of the links" if self.has_weights else "")
        raw.directed = self.directed or (self.has_matrix and not self.first_mode_size)
        raw.mutual = np.array(self.mutual, bool)
        raw.aliases = [str(k + 1) for k in range(count)]
        raw.nodes = self.names if len(set(self.names)) == count else raw.aliases
        if self.attributes:
            raw.attributes = as_columns([self.attributes.get(k, {}) for k in range(count)])
        if self.networks > 1:
            raw.remarks.append(f"the project holds {self.networks} networks; the first was taken")
        names = {key: self.relation_names.get(key, key) for key in dict.fromkeys(self.relations)}
        if where and any(names):
            raw.link_attributes = {"relation": [names[key] for key in self.relations]}
        elif len(relations := list(filter(None, names.values()))) > 1:
            raw.remarks.append(relations_remark(relations))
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

    def _add_link(self, first: str, second: str, weight: str | None, relation: str = "") -> None:
        """Add a link between two numbered vertices, by default in the section's relation."""
        self.ends += (self._index(first), self._index(second))
        if weight is not None:
            self.has_weights = True
            if weight.isalpha() and spells_infinity(weight):
                # It is a link like any other, and is refused only if the weights are to count.
                self.infinite.append(len(self.weights))
                weight = None
        self.weights.append(NO_WEIGHT if weight is None else sys.intern(weight))
        self.mutual.append(self.is_mutual)
        self.relations.append(relation or self.relation)
        self.lines.append(self.line_number)
        self.directed |= not self.is_mutual and self.section != "*matrix"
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
