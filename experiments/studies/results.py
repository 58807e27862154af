"""A results folder, opened."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.parameters.table import SOURCE_KEYS
from experiments.formats.graphon_file import from_record
from experiments.studies import folder_format
from experiments.studies.kept_networks import kept_network
from meanfield import BlockGraphon, InputError
from meanfield.internal import type_members

_TEXT_COLUMNS = ("case", *SOURCE_KEYS, "note", "not_proven", "passage_method", "type")


if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """Tidy pandas frames, each read from the `folder` when first used."""

    folder: Path
    manifest: dict[str, Any]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row a case."""
        return self._read(folder_format.SUMMARY)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row a replicate."""
        return self._read(folder_format.RUNS)

    @cached_property
    def states(self) -> pd.DataFrame:
        """A row for each steady state of each case, with the replicates that ended near it."""
        return self._read(folder_format.STATES)

    @cached_property
    def rates(self) -> pd.DataFrame:
        """Fitted powers of n."""
        return self._read(folder_format.RATES)

    @cached_property
    def trajectories(self) -> pd.DataFrame:
        """Adoption over time in the first three replicates of each case."""
        return self._read(folder_format.TRAJECTORIES)

    @cached_property
    def types(self) -> pd.DataFrame:
        """A row for each case and type of agent."""
        if self.manifest["format_version"] > 1:
            return self._read(folder_format.TYPES)
        names = {case: type_members(self._graphon_of(case))[0] for case in self.summary["case"]}
        rows = self._unrecorded(folder_format.TYPE_COLUMNS).assign(replicates=0)
        return rows.assign(type=rows["case"].map(names)).explode("type", ignore_index=True)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """Mean adoption over time in each case, with its interval, beside the mean field's."""
        if self.manifest["format_version"] > 1:
            return self._read(folder_format.PATHS)
        columns = ["time", "mean", "ci_low", "ci_high", "deviation", "mean_field", "note", "case"]
        return self._unrecorded(columns)

    @property
    def seed(self) -> int:
        """The seed of the study."""
        return int(self.manifest["seed"])

    @property
    def failures(self) -> dict[str, str]:
        """The cause for each case that failed, under the case's name."""
        return dict(self.manifest["failures"])

    def setting(
        self, case_id: str
    ) -> tuple[dict[str, Any], "BlockGraphon | nx.Graph[Hashable] | None"]:
        """Look up what one case was run with.

        Args:
            case_id: a value of the column `case`.

        Returns:
            Its parameters; and its graphon, its network as a NetworkX graph, or None (a family).
        """
        entry = next((entry for entry in self.manifest["cases"] if entry["id"] == case_id), None)
        if entry is None:
            example = self.manifest["cases"][0]["id"]
            raise InputError(
                f"there is no case {case_id!r}; give a value of the column 'case', "
                f"such as {example!r}"
            )
        parameters = self.manifest["parameters"] | entry["swept"]
        if "network" in entry:
            graph = kept_network(self.folder, entry["network"])
            if "machines" in entry:
                graph = graph.with_machines(np.isin(np.arange(len(graph.nodes)), entry["machines"]))
            return parameters, graph.to_networkx()
        if "graphon" not in entry:
            return parameters, None
        return parameters, from_record(self.manifest["graphons"][entry["graphon"]])

    def _graphon_of(self, case_id: str) -> BlockGraphon:
        graphon = self.setting(case_id)[1]
        assert isinstance(graphon, BlockGraphon)
        return graphon

    def _unrecorded(self, columns: list[str]) -> pd.DataFrame:
        axes = self.summary.loc[:, :"n"]
        empty = axes.reindex(columns=[*axes, *columns])
        return empty.assign(note=folder_format.NOT_RECORDED, case=self.summary["case"])

    def _read(self, name: str) -> pd.DataFrame:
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
        if table is None or ("quantity" if name == folder_format.RATES else "case") not in table:
            raise InputError(f"{path} is missing or damaged; run the study again to mend it")
        for text in {"note", "not_proven", "passage_method"}.intersection(table):
            table[text] = table[text].fillna("")
        for key in self.manifest["sweep"].keys() & set(SOURCE_KEYS):
            table[key] = table[key].replace(
                {f"'{label}": label for label in self.manifest["sweep"][key]}
            )
        if "type" in table:
            holders = (*self.manifest["graphons"].values(), *self.manifest["cases"])
            names = {name for holder in holders for name in holder.get("types", ())}
            table["type"] = table["type"].replace({f"'{name}": name for name in names})
        return table


def finished_manifest(folder: Path) -> dict[str, Any]:
    manifest = folder_format.read_manifest(folder)
    if not manifest["complete"]:
        raise InputError(f"the study in {folder} is not finished; run it again to carry on")
    return manifest
