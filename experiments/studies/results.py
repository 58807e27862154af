"""A results folder, opened."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from experiments.formats.graphon_file import from_record
from experiments.studies import layout
from meanfield import BlockGraphon, InputError

_TEXT_COLUMNS = ("case", "graphon", "note")


@dataclass(frozen=True, eq=False)
class Tables:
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

    def setting(self, case_id: str) -> tuple[dict[str, Any], BlockGraphon]:
        """A case's parameters and its graphon, as the manifest records them."""
        entry = next(entry for entry in self.manifest["cases"] if entry["id"] == case_id)
        parameters = self.manifest["parameters"] | entry["swept"]
        return parameters, from_record(self.manifest["graphons"][entry["graphon"]])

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


def finished_manifest(folder: Path) -> dict[str, Any]:
    manifest = layout.read_manifest(folder)
    if not manifest["complete"]:
        raise InputError(f"the study in {folder} is not finished; run it again to carry on")
    return manifest
