"""What the figures of a study are drawn from."""

from pathlib import Path
from typing import Any, Protocol

BRACKET = "bracket"  # the kind of a fold that is only known to lie between two cases

# How a result's note says that chance placed the machines, and how a figure says it.
ONE_DRAW_ONLY = "the interval holds for that draw only"
ONE_DRAW_FOOTNOTE = "Where chance placed machines, the result and its interval are for one draw."


class StudyFrames(Protocol):
    """The tables of a results folder (docs/studies.md), as pandas frames."""

    @property
    def folder(self) -> Path: ...

    @property
    def manifest(self) -> dict[str, Any]: ...

    @property
    def summary(self) -> Any: ...

    @property
    def runs(self) -> Any: ...

    @property
    def states(self) -> Any: ...

    @property
    def trajectories(self) -> Any: ...

    @property
    def types(self) -> Any: ...

    @property
    def paths(self) -> Any: ...

    @property
    def folds(self) -> Any: ...

    def setting(self, case_id: str) -> tuple[dict[str, Any], Any]: ...


def like_with_like(table: Any) -> Any:
    """Where a mean includes the transient, the mean field's average over it stands in for J₁."""
    if "mean_field_average" not in table:
        return table
    reference = table["mean_field_average"].fillna(table["J1"])
    return table.assign(J1=reference, gap=table["mean"] - reference)


def limit_label(table: Any) -> str:
    return "mean field over the same time" if "mean_field_average" in table else "mean field $J_1$"


def passage_level(manifest: dict[str, Any]) -> float | None:
    levels = (manifest.get(name) for name in ("passage", "passage_below"))
    return next((level for level in levels if level is not None), None)
