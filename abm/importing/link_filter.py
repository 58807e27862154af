"""Keep only some of the links that a source lists, as the reading flag `where` asks."""

import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.importing.contents import RawNetwork
from abm.importing.spelling import as_number, canonical, find_column, is_null, some_of
from meanfield.checks import InputError


class Selection(NamedTuple):
    """What a filter makes of the rows of one source."""

    kept: NDArray[np.bool_]
    columns: list[int]  # those that the filter looked at
    remark: str


@dataclass(frozen=True)
class LinkFilter:
    """The values that some columns must have. A row needs, in every column, any of its values."""

    values: Mapping[str, Sequence[str]]

    @staticmethod
    def checked(where: object) -> "LinkFilter | None":
        """Return the filter for "COLUMN=VALUE", a list of such, or a mapping; None if empty."""
        values: dict[str, list[str]] = {}
        if isinstance(where, Mapping):
            for column, wanted in where.items():
                listed = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
                if not listed:
                    raise InputError(f"where gives no value for {column!r}")
                values[str(column)] = ["" if is_null(value) else str(value) for value in listed]
        else:
            for condition in where if isinstance(where, list | tuple) else [where]:
                column, equals, value = str(condition).partition("=")
                if not (isinstance(condition, str) and column.strip() and equals):
                    raise InputError(f"where must be COLUMN=VALUE, not {condition!r:.60}")
                if column.endswith(("!", "<", ">")):
                    raise InputError(f"where only tests for equal values, unlike {condition!r:.60}")
                values.setdefault(column.strip(), []).append(value.strip())
        return LinkFilter(values) if values else None

    def select(
        self, source: str, names: Sequence[str], cells_of: Callable[[int], Any]
    ) -> Selection:
        """Return the rows to keep. `cells_of(k)` is the text of column k, as a pandas Series."""
        masks, conditions, absent = [], [], []
        wanted_by_column = self._by_column(source, names)
        for k, wanted in wanted_by_column.items():
            name = names[k] or f"column {k + 1}"
            codes, distinct = pd.factorize(cells_of(k))
            forms = list(map(_comparable, distinct))
            wanted_forms = set(map(_comparable, wanted))
            if wanted_forms.isdisjoint(forms):
                raise InputError(
                    f"{source}: --where keeps no link, as {name} is never {_any_of(wanted)}; "
                    f"its values are {some_of(distinct)} (for several, repeat the flag)"
                )
            masks.append(np.array([form in wanted_forms for form in forms])[codes])
            conditions.append(f"{name} is {_any_of(wanted)}")
            if unseen := [value for value in wanted if _comparable(value) not in forms]:
                absent.append(f"; {name} is never {_any_of(unseen)}")
        kept = np.logical_and.reduce(masks)
        condition = " and ".join(conditions)
        if not kept.any():
            raise InputError(f"{source}: --where keeps no link, as there is none where {condition}")
        remark = f"rows kept, where {condition}: {kept.sum():,} of {len(kept):,}{''.join(absent)}"
        return Selection(kept, list(wanted_by_column), remark)

    def apply(self, raw: RawNetwork) -> NDArray[np.bool_]:
        """Keep those links of `raw` whose attributes pass, and return which. All nodes stay."""
        names = list(raw.link_attributes)
        if not names:
            raise nothing_to_select_by(raw.source)

        def cells_of(k: int) -> Any:
            return pd.Series(list(map(str, raw.link_attributes[names[k]])), dtype=object)

        selection = self.select(raw.source, names, cells_of)
        raw.keep_links(selection.kept)
        raw.remarks.append(selection.remark)
        return selection.kept

    def _by_column(self, source: str, names: Sequence[str]) -> dict[int, list[str]]:
        """Return the wanted values by the index of their column, however that was spelt."""
        by_column: dict[int, list[str]] = {}
        for column, wanted in self.values.items():
            k = find_column(column, names)
            if k is None:
                found = some_of(filter(None, names), 20) or f"the columns 1 to {len(names)}"
                raise InputError(f"{source}: --where names {column!r}, but the links have {found}")
            by_column.setdefault(k, []).extend(wanted)
        return by_column


def nothing_to_select_by(source: str) -> InputError:
    """Return the error for a filter on a matrix, or on other links that have no attributes."""
    return InputError(
        f"{source}: --where chooses links by a column or an attribute, but these links have none; "
        "give a table with a row for each link"
    )


def where_flag(column: str, value: str) -> str:
    """Return the flag that keeps the rows with this value, quoted for a shell if need be."""
    return f"--where {shlex.quote(f'{column}={value}')}"


def _any_of(values: Sequence[str]) -> str:
    return " or ".join(map(repr, values))


def _comparable(value: str) -> str:
    """Return a form in which letter case, and the way that a number is written, do not count."""
    form = canonical(value)
    number = None if form.isdecimal() else as_number(form)  # a long id would be rounded
    return form if number is None else canonical(number)
