"""Which two columns of a table are the ends of its links: by their names, or by their labels."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

from abm.importing.spelling import MISSING, as_number, column_name
from experiments.formats.networks.delimited_text import Row

_ENDS = [
    (first + suffix, second + suffix)
    for first, second in (
        ("source", "target"),
        ("from", "to"),
        ("src", "dst"),
        ("src", "dest"),
        ("src", "tgt"),
        ("src", "trg"),
        ("source", "destination"),
        ("origin", "destination"),
        ("origin", "dest"),
        ("sender", "receiver"),
        ("sender", "recipient"),
        ("caller", "callee"),
        ("follower", "followee"),
        ("ego", "alter"),
    )
    for suffix in ("", "id", "node", "nodeid", "user", "userid", "name")
]
_STEMS = "node|id|vertex|agent|person|user|actor|member|author|character|protein|gene|name"
_NUMBERED = re.compile(rf"({_STEMS})(1|a|i)(id)?")
# These may as well be labels, so they count as a header only if they never come again.
SHORT_ENDS = [("u", "v"), ("i", "j"), ("v1", "v2"), ("n1", "n2"), ("start", "end")]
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
_MARGIN, _FEW_LABELS = 0.15, 10
MOST_COLUMNS, _FEWEST_ROWS = 24, 6


def named_ends(row: Sequence[str]) -> tuple[int, int] | None:
    names = list(map(column_name, row))
    numbered = [
        (match[0], match[1] + {"1": "2", "a": "b", "i": "j"}[match[2]] + (match[3] or ""))
        for match in filter(None, map(_NUMBERED.fullmatch, names))
    ]
    pairs = (pair for pair in (*_ENDS, *numbered) if pair[0] in names and pair[1] in names)
    # A series such as id1, id2, id3 labels a matrix, or counts nominations.
    pairs = (pair for pair in pairs if pair[0].replace("1", "3") not in set(names) - {pair[0]})
    return next(((names.index(first), names.index(second)) for first, second in pairs), None)


def names_link_ends(row: Sequence[str]) -> bool:
    return named_ends(row) is not None


class Evidence:
    """The two ends of a link draw on the same labels, unlike a time, a row number or a relation."""

    def __init__(self, cells: Sequence[Row]) -> None:
        self.width = min(Counter(map(len, cells)).most_common(1)[0][0], MOST_COLUMNS)
        sample = [row for row in cells if len(row) >= self.width]
        self.columns = [[row[k] for row in sample] for k in range(self.width)]
        self.labels = [set(column) - {""} for column in self.columns]
        self.rows = len(sample)
        self.rival: tuple[int, ...] = ()  # two columns that fit a little better than those taken

    def overlap(self, first: int, second: int) -> float:
        """The share of their labels that two columns share; 0 if many rows would be self-loops."""
        ours, theirs = self.labels[first], self.labels[second]
        if ours.isdisjoint(theirs):
            return 0.0
        loops = sum(map(str.__eq__, self.columns[first], self.columns[second])) / self.rows
        share = len(ours & theirs) / len(ours | theirs)
        return 0.0 if loops > 0.25 and (first, second) != (0, 1) else share

    def ends(self, names: Sequence[str]) -> list[tuple[int, int]]:
        """The plausible pairs: the first two columns, unless the evidence points elsewhere."""
        if self.width < 3:
            return [(0, 1)]
        best, found, alone = self._best_rival()
        usual, labels = self.overlap(0, 1), len(self._both(best))
        timed = [k for k in (0, 1) if self.is_time(k, names) and self.labels[0] != self.labels[1]]
        overwhelming = found > 10 * usual
        if not all(map(self.numeric, best)):
            decisive, doubtful = True, found > usual + _MARGIN or overwhelming
        else:
            # Small numbers overlap by chance: weights and ratings do so with labels too.
            counted = best == (1, 2) and self.rises(0) and len(self.labels[0]) > self.rows / 3
            related = best == (0, 2) and not self.numeric(1)
            many = labels > _FEW_LABELS
            decisive = bool(timed) or related or (counted and many and found >= 0.5)
            if counted and self._counts_rows(0):
                doubtful = found > usual and (found >= 0.5 or many or overwhelming)
            else:
                doubtful = (counted or many) and (
                    overwhelming or found > max(usual + 2 * _MARGIN, 2 * usual)
                )
            doubtful = doubtful and self.rows >= _FEWEST_ROWS
        if decisive and alone and overwhelming:
            return [best]
        if timed or doubtful:
            return [best if found else (1, 2), (0, 1)]
        if found > max(usual, 0.3) and labels > _FEW_LABELS:
            self.rival = best
        return [(0, 1)]

    def _best_rival(self) -> tuple[tuple[int, int], float, bool]:
        """The other pair that shares most labels, its overlap, and whether no third comes near."""
        # Two columns with few labels describe the ends, as do their classes or sexes.
        sizes = [
            len(self.labels[k])
            for k in (0, 1)
            if len(self.labels[k]) < self.rows and not self.rises(k)
        ]
        fewest = max(min(sizes, default=0) / 4, 3)
        # A column that counts the rows is a time or an id, unless each node has just one row.
        most = sorted(map(len, self.labels))[-2]
        usable = [
            k
            for k in range(self.width)
            if not self._counts_rows(k) or (k < 2 and self.rows < 1.5 * most)
        ]
        shared = {
            pair: len(self.labels[pair[0]] & self.labels[pair[1]])
            for pair in combinations(usable, 2)
            if pair != (0, 1)
            and len(self._both(pair)) >= fewest
            and self.overlap(*pair) > 0.05
            and not self._one_is_a_grade(pair)
        }
        if not shared:
            return (1, 2), 0.0, False
        best = max(shared, key=lambda pair: shared[pair] * self.overlap(*pair))
        if (
            best[0] > 1
            and self.overlap(0, 1) >= 0.2
            and shared[best] <= len(self._both((0, 1))) / 2
        ):
            return best, 0.0, False
        near = [
            pair
            for pair in shared
            if pair != best and len(self._both(pair)) > len(self._both(best)) / 2
        ]
        alone = all(self.overlap(*pair) < self.overlap(*best) / 2 for pair in near)
        return best, self.overlap(*best), alone

    def _one_is_a_grade(self, pair: tuple[int, int]) -> bool:
        """A few small numbers, such as ratings, beside many labels."""
        few, many = sorted(pair, key=lambda k: len(self.labels[k]))
        count = len(self.labels[few])
        return (
            few > 1 and count <= min(_FEW_LABELS, len(self.labels[many]) / 3) and self.numeric(few)
        )

    def _counts_rows(self, k: int) -> bool:
        return len(self.labels[k]) == self.rows and self.rises(k)

    def _both(self, pair: tuple[int, int]) -> set[str]:
        return self.labels[pair[0]] | self.labels[pair[1]]

    def numeric(self, k: int) -> bool:
        return all(
            cell.lower() in MISSING or as_number(cell) is not None for cell in self.columns[k][:200]
        )

    def rises(self, k: int) -> bool:
        numbers = [as_number(cell) or 0 for cell in self.columns[k]]
        return numbers == sorted(numbers) and numbers[0] < numbers[-1]

    def is_time(self, k: int, names: Sequence[str]) -> bool:
        named = len(names) > k and bool(_TIME_NAME.fullmatch(column_name(names[k])))
        return named or all(DATE.fullmatch(cell) for cell in self.columns[k][:200])

    def shared(self) -> list[tuple[int, int]]:
        """The pairs of columns that have many labels, and many of those in common."""
        many = [
            k for k in range(self.width) if not self._counts_rows(k) and len(self.labels[k]) > 2
        ]
        most = max(
            (len(self.labels[k]) for k in many if self.rows > len(self.labels[k])), default=0
        )
        pairs = (pair for pair in combinations(many, 2) if 2 * len(self._both(pair)) > most)
        return [pair for pair in pairs if self.overlap(*pair) >= 0.25]
