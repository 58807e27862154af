"""Tell from a table's cells which two columns are the ends of its links, when no name says so.

The two ends of a link draw on the same labels, unlike a time, a row number or a relation. The
thresholds here are rules of thumb. Where they leave doubt, several pairs are returned, and
`tables.read_table` judges them or asks the user.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from abm.importing.spelling import MISSING, as_number, column_name
from experiments.formats.networks.delimited_text import Row
from experiments.formats.networks.link_ends import ColumnPair

FIRST_TWO: ColumnPair = (0, 1)
_SECOND_AND_THIRD: ColumnPair = (1, 2)
MAX_COLUMNS = 24  # further columns are not examined
_SAMPLE_CELLS = 200  # this many cells tell whether a column holds numbers or dates
_FEW_LABELS = 10  # up to this many may be ratings or classes, and not nodes
_MIN_ROWS_FOR_DOUBT = 6  # in fewer rows, numbers often overlap by chance
_MAX_SELF_LOOP_SHARE = 0.25
_MIN_RIVAL_OVERLAP = 0.05
_OVERLAP_MARGIN = 0.15  # by this much a rival must beat the first two columns to raise a doubt
_OVERWHELMING_RATIO = 10

_TIME_NAME = re.compile(
    r"t|(start|end)?(date|time|day|year|edge|row)(time|stamp|step|id)?|index|onset|terminus"
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    rf"""\d{{1,4}}([-/])\d\d?\1\d{{1,4}}(\b|T).*            # 2021-03-01, 3/1/21
    | \d\d?\.\d\d?\.\d{{4}}\b.*                           # 01.03.2021
    | (\d\d?[- ]{_MONTH}|{_MONTH}[ ]\d\d?,?)[- ]\d\d.*    # 1-Mar-21, March 1, 2021
    | \d\d?:\d\d(:\d\d(\.\d+)?)?([ ]?[ap]m)?              # 08:10, 8:10:30 AM
    """,
    re.IGNORECASE | re.VERBOSE,
)


class _Rival(NamedTuple):
    """The pair of columns that competes best with the first two for being the ends."""

    pair: ColumnPair
    overlap: float  # 0 if it is no serious rival
    stands_out: bool  # no further pair comes near it


class ColumnEvidence:
    """A sample of a table's rows, arranged by column, and what it says about each column."""

    def __init__(self, cells: Sequence[Row]) -> None:
        self.width = min(usual_width(cells), MAX_COLUMNS)
        sample = [row for row in cells if len(row) >= self.width]
        self.columns = [[row[k] for row in sample] for k in range(self.width)]
        self.labels = [set(column) - {""} for column in self.columns]
        self.row_count = len(sample)
        # `plausible_ends` notes here a pair that fits a little better than the one it returns.
        self.runner_up: ColumnPair | None = None

    def overlap(self, first: int, second: int) -> float:
        """Return the Jaccard index of two columns' labels: those in both over those in either.

        It is 0 if many rows would be self-loops, unless the columns are the first two.
        """
        ours, theirs = self.labels[first], self.labels[second]
        if ours.isdisjoint(theirs):
            return 0.0
        # `map` is quicker than a generator, and this runs for every pair of columns.
        self_loops = sum(map(str.__eq__, self.columns[first], self.columns[second]))
        if self_loops / self.row_count > _MAX_SELF_LOOP_SHARE and (first, second) != FIRST_TWO:
            return 0.0
        return len(ours & theirs) / len(ours | theirs)

    def plausible_ends(self, names: Sequence[str]) -> list[ColumnPair]:
        """Return the pairs that may be the ends: the first two columns, a rival pair, or both."""
        if self.width < 3:
            return [FIRST_TWO]
        rival = self._best_rival()
        default_overlap = self.overlap(*FIRST_TWO)
        starts_with_time = self.labels[0] != self.labels[1] and any(
            self.is_time(k, names) for k in FIRST_TWO
        )
        overwhelming = rival.overlap > _OVERWHELMING_RATIO * default_overlap
        if all(map(self.is_numeric, rival.pair)):
            # Small numbers overlap by chance: weights and ratings do so with labels too.
            may_win = starts_with_time or self._layout_supports(rival)
            doubtful = self._numbers_raise_doubt(rival, default_overlap, overwhelming=overwhelming)
        else:
            may_win = True
            doubtful = overwhelming or rival.overlap > default_overlap + _OVERLAP_MARGIN

        if may_win and rival.stands_out and overwhelming:
            return [rival.pair]
        if starts_with_time or doubtful:
            return [rival.pair if rival.overlap else _SECOND_AND_THIRD, FIRST_TWO]
        if rival.overlap > max(default_overlap, 0.3) and self._has_many_labels(rival.pair):
            self.runner_up = rival.pair
        return [FIRST_TWO]

    def _layout_supports(self, rival: _Rival) -> bool:
        """Return whether the rows look like `node relation node` or `counter node node`."""
        if rival.pair == (0, 2) and not self.is_numeric(1):
            return True
        return (
            self._follows_a_counter(rival.pair)
            and self._has_many_labels(rival.pair)
            and rival.overlap >= 0.5
        )

    def _numbers_raise_doubt(
        self, rival: _Rival, default_overlap: float, *, overwhelming: bool
    ) -> bool:
        """Return whether two columns of numbers overlap too well to be passed over."""
        if self.row_count < _MIN_ROWS_FOR_DOUBT:
            return False
        follows_counter = self._follows_a_counter(rival.pair)
        many_labels = self._has_many_labels(rival.pair)
        if follows_counter and self._counts_rows(0):
            substantial = rival.overlap >= 0.5 or many_labels or overwhelming
            return substantial and rival.overlap > default_overlap
        far_better = rival.overlap > max(default_overlap + 2 * _OVERLAP_MARGIN, 2 * default_overlap)
        return (follows_counter or many_labels) and (overwhelming or far_better)

    def _follows_a_counter(self, pair: ColumnPair) -> bool:
        """Return whether the pair comes right after a first column of rising, varied numbers."""
        return (
            pair == _SECOND_AND_THIRD and self.rises(0) and len(self.labels[0]) > self.row_count / 3
        )

    def _best_rival(self) -> _Rival:
        """Return the pair, other than the first two columns, that shares its labels best."""
        shared_labels = {
            (first, second): len(self.labels[first] & self.labels[second])
            for first, second in self._candidate_rivals()
        }
        if not shared_labels:
            return _Rival(_SECOND_AND_THIRD, overlap=0.0, stands_out=False)
        best = max(shared_labels, key=lambda pair: shared_labels[pair] * self.overlap(*pair))
        # Two later columns with fewer labels are attributes of the ends in the first two.
        if (
            best[0] > 1
            and self.overlap(*FIRST_TWO) >= 0.2
            and shared_labels[best] <= self._label_count(FIRST_TWO) / 2
        ):
            return _Rival(best, overlap=0.0, stands_out=False)
        overlap = self.overlap(*best)
        comparable = [
            pair
            for pair in shared_labels
            if pair != best and self._label_count(pair) > self._label_count(best) / 2
        ]
        stands_out = all(self.overlap(*pair) < overlap / 2 for pair in comparable)
        return _Rival(best, overlap, stands_out)

    def _candidate_rivals(self) -> list[ColumnPair]:
        """Return the pairs, other than the first two columns, whose labels could be nodes."""
        # Two columns with few labels describe the ends, as do their classes or sexes.
        node_counts = [
            len(self.labels[k])
            for k in FIRST_TWO
            if len(self.labels[k]) < self.row_count and not self.rises(k)
        ]
        min_labels = max(min(node_counts, default=0) / 4, 3)
        # A column that counts the rows is a time or an id, unless each node has just one row.
        second_largest_count = sorted(map(len, self.labels))[-2]
        one_row_per_node = self.row_count < 1.5 * second_largest_count
        usable = [
            k
            for k in range(self.width)
            if not self._counts_rows(k) or (k in FIRST_TWO and one_row_per_node)
        ]
        return [
            pair
            for pair in combinations(usable, 2)
            if pair != FIRST_TWO
            and self._label_count(pair) >= min_labels
            and self.overlap(*pair) > _MIN_RIVAL_OVERLAP
            and not self._one_is_a_rating(pair)
        ]

    def _one_is_a_rating(self, pair: ColumnPair) -> bool:
        """Return whether a later column has a few distinct numbers, and the other many labels."""
        poorer, richer = sorted(pair, key=lambda k: len(self.labels[k]))
        max_ratings = min(_FEW_LABELS, len(self.labels[richer]) / 3)
        return poorer > 1 and len(self.labels[poorer]) <= max_ratings and self.is_numeric(poorer)

    def _counts_rows(self, k: int) -> bool:
        """Return whether column k has a new, larger number in every row."""
        return len(self.labels[k]) == self.row_count and self.rises(k)

    def _label_count(self, pair: ColumnPair) -> int:
        """Return how many distinct labels two columns have between them."""
        return len(self.labels[pair[0]] | self.labels[pair[1]])

    def _has_many_labels(self, pair: ColumnPair) -> bool:
        return self._label_count(pair) > _FEW_LABELS

    def is_numeric(self, k: int) -> bool:
        """Return whether the first cells of column k are all numbers or missing."""
        cells = self.columns[k][:_SAMPLE_CELLS]
        return all(cell.lower() in MISSING or as_number(cell) is not None for cell in cells)

    def rises(self, k: int) -> bool:
        """Return whether column k never falls and ends above its start. Words count as 0."""
        numbers = [as_number(cell) or 0 for cell in self.columns[k]]
        return numbers == sorted(numbers) and numbers[0] < numbers[-1]

    def is_time(self, k: int, names: Sequence[str]) -> bool:
        """Return whether column k is named like a time or a row number, or holds dates."""
        if len(names) > k and _TIME_NAME.fullmatch(column_name(names[k])):
            return True
        return all(DATE.fullmatch(cell) for cell in self.columns[k][:_SAMPLE_CELLS])

    def overlapping_pairs(self) -> list[ColumnPair]:
        """Return the pairs of columns that have many labels, and many of those in common."""
        varied = [
            k for k in range(self.width) if not self._counts_rows(k) and len(self.labels[k]) > 2
        ]
        counts = [len(self.labels[k]) for k in varied]
        largest_count = max((count for count in counts if count < self.row_count), default=0)
        return [
            pair
            for pair in combinations(varied, 2)
            if 2 * self._label_count(pair) > largest_count and self.overlap(*pair) >= 0.25
        ]


def usual_width(cells: Sequence[Row]) -> int:
    """Return the most common number of cells in a row."""
    [(width, _)] = Counter(map(len, cells)).most_common(1)
    return width
