"""Replicates on disk: checksummed parts, written as they come, merged as they pile up."""

import hashlib
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from experiments.formats.files import UNFINISHED, write_bytes
from experiments.runs.rows import ROWS
from experiments.studies.folder_format import PARTS

_FLUSH_SECONDS = 1.0
_PARTS_A_LEVEL = 32
_PART_NAMES = "[0-9]-" + "[0-9a-f]" * 16 + ".parquet"


class Store:
    """A part is named `<level>-<checksum>.parquet`. Merging 32 makes one of the next level."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.damaged: list[Path] = []
        self._parts: dict[Path, Any] = {}
        self._waiting: list[Any] = []
        self._flushed = time.monotonic()
        for path in sorted((folder / PARTS).glob(_PART_NAMES)):
            data = path.read_bytes()
            if path.stem.endswith(_checksum(data)):
                self._parts[path] = _with_all_columns(pq.read_table(pa.BufferReader(data)))
            else:
                self.damaged.append(path)

    def clean(self) -> None:
        """Delete damaged parts, and what a killed writer left half done."""
        (self.folder / PARTS).mkdir(exist_ok=True)
        leftovers = [p for at in (".", PARTS) for p in (self.folder / at).glob(f"{UNFINISHED}*")]
        for path in (*self.damaged, *leftovers):
            path.unlink()

    def add(self, rows: Any) -> None:
        self._waiting.append(rows)

    def flush(self, *, only_if_due: bool = False) -> None:
        if not self._waiting or (only_if_due and time.monotonic() < self._flushed + _FLUSH_SECONDS):
            return
        self._write(self._waiting, level=0)
        self._waiting, self._flushed = [], time.monotonic()
        for level in range(9):
            paths = [path for path in self._parts if path.name.startswith(f"{level}-")]
            if len(paths) >= _PARTS_A_LEVEL:
                # A kill between these steps leaves rows twice, which `by_case` tolerates.
                self._write([self._parts[path] for path in paths], level + 1)
                for path in paths:
                    del self._parts[path]
                    path.unlink(missing_ok=True)

    def by_case(self) -> dict[str, Any]:
        """Every stored row once, in order of replicate, under its case's id.

        A row that was computed again for a column that it lacked takes the place of the old one.
        """
        rows = pa.concat_tables([ROWS.empty_table(), *self._parts.values(), *self._waiting])
        names = pc.unique(rows["case"])
        cases = pc.index_in(rows["case"], names).to_numpy()
        replicates = rows["replicate"].to_numpy()
        lacking = sum(
            (column.is_null().to_numpy() for column in rows.columns if column.null_count),
            np.zeros(len(rows), np.uint8),
        )
        order = np.lexsort((lacking, replicates, cases))
        new = np.ones(len(order), bool)
        new[1:] = (np.diff(cases[order]) != 0) | (np.diff(replicates[order]) != 0)
        rows = rows.take(order[new])
        bounds = np.searchsorted(cases[order[new]], np.arange(len(names) + 1))
        return {name: rows[bounds[k] : bounds[k + 1]] for k, name in enumerate(names.to_pylist())}

    def _write(self, tables: list[Any], level: int) -> None:
        rows, buffer = pa.concat_tables(tables).combine_chunks(), pa.BufferOutputStream()
        pq.write_table(rows, buffer, use_dictionary=["case", "ended_near", "final"])
        data = buffer.getvalue().to_pybytes()
        path = self.folder / PARTS / f"{level}-{_checksum(data)}.parquet"
        write_bytes(path, data)
        self._parts[path] = rows


def _with_all_columns(rows: Any) -> Any:
    """A column that an older part lacks becomes null, which no computed value is, not even NaN."""
    columns = [
        rows[field.name] if field.name in rows.column_names else pa.nulls(len(rows), field.type)
        for field in ROWS
    ]
    return pa.table(columns, schema=ROWS)


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
