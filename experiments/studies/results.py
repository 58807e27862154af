"""A results folder, opened."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.graphon_file import from_record
from experiments.studies import layout
from meanfield.checks import InputError
from meanfield.graphon import BlockGraphon

_TEXT_COLUMNS = ("case", "graphon", "note")


@dataclass(frozen=True, eq=False)
class Results:
    """Tidy pandas frames, each read from the `folder` when first used."""

    folder: Path
    manifest: dict[str, Any]

    @cached_property
    def summary(self) -> Any:
        """A row a case."""
        return self._read(layout.SUMMARY)

    @cached_property
    def runs(self) -> Any:
        """A row a replicate."""
        return self._read(layout.RUNS)

    @cached_property
    def states(self) -> Any:
        """A row for each steady state of each case, with the replicates that ended near it."""
        return self._read(layout.STATES)

    @cached_property
    def rates(self) -> Any:
        """Fitted powers of n."""
        return self._read(layout.RATES)

    @cached_property
    def trajectories(self) -> Any:
        """Adoption over time in the first three replicates of each case."""
        return self._read(layout.TRAJECTORIES)

    @property
    def seed(self) -> int:
        return int(self.manifest["seed"])

    @property
    def failures(self) -> dict[str, str]:
        """The cause for each case that failed, under the case's name."""
        return dict(self.manifest["failures"])

    def draw(self, file_format: str = "png") -> list[Path]:
        """Draw the folder's figures again, as "png", "pdf" or "svg", without simulating."""
        from experiments.figures.folders import draw_results

        return draw_results(self, file_format)

    def _read(self, name: str) -> Any:
        path = self.folder / name
        try:
            if path.suffix == ".parquet":
                return pd.read_parquet(path)
            table = pd.read_csv(
                path,
                dtype=dict.fromkeys(_TEXT_COLUMNS, str),
                keep_default_na=False,
                na_values=[""],
            )
        except (OSError, ValueError):
            table = None
        if table is None or ("quantity" if name == layout.RATES else "case") not in table:
            raise InputError(f"{path} is missing or damaged; run the study again to mend it")
        if "note" in table:
            table["note"] = table["note"].fillna("")
        if "graphon" in table:
            guarded = {f"'{label}": label for label in self.manifest["sweep"]["graphon"]}
            table["graphon"] = table["graphon"].replace(guarded)
        return table


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a finished results folder."""
    manifest = layout.read_manifest(Path(folder))
    if not manifest["complete"]:
        raise InputError(f"the study in {folder} is not finished; run it again to carry on")
    return Results(Path(folder), manifest)


def case_entry(results: Results, case_id: str) -> tuple[dict[str, Any], BlockGraphon]:
    """A case's parameters and its graphon, as the manifest records them."""
    entry = next(entry for entry in results.manifest["cases"] if entry["id"] == case_id)
    parameters = results.manifest["parameters"] | entry["swept"]
    return parameters, from_record(results.manifest["graphons"][entry["graphon"]])
