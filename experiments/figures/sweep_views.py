"""The panels of a sweep. Each answers one question about the cases in a table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas.api.types import is_numeric_dtype

from experiments.estimates import estimate_chance
from experiments.figures.fold_marks import mark_on_curves, mark_on_map
from experiments.figures.frames import StudyFrames, limit_label
from experiments.figures.style import (
    axis_label,
    colours,
    intervals,
    literal,
    log_x,
    setting_label,
)
from meanfield.internal import defaults

_LONGEST_LEGEND = 12
_GREY = "0.3"
_ONE_STATE_STRIP = (-0.08, -0.2)  # below the shares


@dataclass(frozen=True)
class Lines:
    """One axis along x and one, if any, in colour."""

    summary: Any
    x: str
    hue: str | None
    folds: Any
    linear: bool = False  # even over a wide range

    def each(self, axes: Any, table: Any) -> Iterator[tuple[Any, Any, Any]]:
        """The rows of each colour, in order along x, with their positions and that colour.

        After the last, the x axis is labelled and the folds along it are marked.
        """
        values, levels = self.summary[self.x], self.summary[self.hue].unique() if self.hue else [""]
        places = None if self.joined else list(values.unique())
        palette, curves = colours(len(levels)), []
        for k, (level, colour) in enumerate(zip(levels, palette, strict=True)):
            rows = table[table[self.hue] == level] if self.hue else table
            rows = rows if places else rows.sort_values(self.x)
            if self.hue and not k % math.ceil(len(levels) / _LONGEST_LEGEND):
                axes.plot([], [], color=colour, lw=3, label=setting_label([(self.hue, level)]))
            curves.append((rows, colour))
            yield rows, rows[self.x].map(places.index) if places else rows[self.x], colour
        mark_on_curves(axes, self.folds, self.x, curves)
        axes.set_xlabel(axis_label(self.x))
        if places:
            axes.set_xticks(range(len(places)), map(literal, places), rotation=20, ha="right")
            axes.set_xlim(-0.5, len(places) - 0.5)
        elif wants_log(self.x, values) and not self.linear:
            axes.update_datalim([(value, 1) for value in values], updatey=False)
            log_x(axes, values)

    @property
    def joined(self) -> str:
        values = self.summary[self.x]
        return "-" if is_numeric_dtype(values) and values.nunique() > 1 else ""


def wants_log(name: str, values: Any) -> bool:
    return bool(values.min() > 0 and values.max() / values.min() > (8 if name == "n" else 50))


def adoption(axes: Any, table: Any, lines: Lines, results: StudyFrames) -> None:
    for rows, where, colour in lines.each(axes, table):
        columns = (rows[name] for name in ("mean", "ci_low", "ci_high"))
        intervals(axes, where, *columns, color=colour, fmt=f"o{lines.joined}", markersize=3.5)
        alone = not lines.joined or len(rows) == 1
        axes.plot(where, rows["J1"], "_" if alone else ":", color=colour, markersize=18)
        axes.plot(where, rows["predicted"], "x", color=colour, markersize=6)
    axes.plot([], [], "o-", color=_GREY, markersize=3.5, label="simulated, 95% interval")
    for column, style, label in (("J1", ":", limit_label(table)), ("predicted", "x", "predicted")):
        if table[column].notna().any():
            axes.plot([], [], style, color=_GREY, label=label)
    if lines.x == "human_share" and "machines_always" in results.manifest["parameters"]:
        axes.secondary_xaxis("top", (_complement, _complement)).set_xlabel("committed share")
    axes.set_ylabel("adoption")


def _complement(share: Any) -> Any:
    return 1 - share


def error(axes: Any, table: Any, lines: Lines) -> None:
    for rows, where, colour in lines.each(axes, table):
        gap, reach = rows["gap"].abs(), (rows["ci_high"] - rows["ci_low"]) / 2
        clear = (gap > 1e-12) & ~(gap <= reach)
        shown = (values[clear] for values in (where, gap, gap - reach, gap + reach))
        intervals(axes, *shown, color=colour)
        bound = (gap + reach).where(~clear & (gap + reach > 1e-12))
        axes.plot(where, bound, "v", color=colour, markerfacecolor="white")
        theory = (rows["predicted"] - rows["J1"]).abs()
        axes.plot(where, theory.where(theory > 1e-12), "--", color=colour, linewidth=1)
    axes.plot([], [], "--", color=_GREY, label="predicted")
    axes.plot([], [], "v", color=_GREY, markerfacecolor="white", label="within noise: bound")
    axes.set_ylabel(f"distance from the {limit_label(table)}")
    if (table["gap"].abs() > 1e-12).any():
        axes.set_yscale("log")


def differences(axes: Any, table: Any, lines: Lines) -> None:
    """From one design, since curves that nearly overlap cannot be ranked by eye."""
    levels = list(lines.summary[lines.hue].unique())
    reference = defaults.DESIGN if defaults.DESIGN in levels else levels[0]
    base = table[table[lines.hue] == reference].set_index(lines.x)
    for rows, where, colour in lines.each(axes, table):
        other = base.reindex(rows[lines.x]).set_index(rows.index)
        if (rows[lines.hue] == reference).all():
            axes.axhline(0, color=colour, linewidth=1)
            continue
        gain = rows["mean"] - other["mean"]
        reach = np.hypot(rows["ci_high"] - rows["mean"], other["ci_high"] - other["mean"])
        intervals(
            axes, where, gain, gain - reach, gain + reach, color=colour, fmt=f"o{lines.joined}"
        )
        axes.plot(where, rows["J1"] - other["J1"], ":", color=colour)
    axes.set_ylabel(literal(f"adoption less that of {reference}"))


def basins(axes: Any, table: Any, lines: Lines, states: Any) -> None:
    """Where runs ended. A case with one stable state has no higher one, so it is set apart."""
    stable = states[states["stable"].astype(bool)].sort_values("J1").groupby("case")
    count, highest, total = stable.size(), stable.last(), stable["replicates"].sum()
    ended = {("o", "the higher state"): highest["replicates"]}
    if count.max() > 2:
        lowest = stable.first()["replicates"]
        ended = {
            ("o", "the highest state"): highest["replicates"],
            ("s", "a state in between"): total - highest["replicates"] - lowest,
            ("v", "the lowest state"): lowest,
        }
    curves = len(lines.summary[lines.hue].unique()) if lines.hue else 1
    heights = np.linspace(*_ONE_STATE_STRIP, curves + 2)[1:-1]
    for height, (rows, where, colour) in zip(heights, lines.each(axes, table), strict=True):
        several = rows["case"].map(count) > 1
        for (marker, _), counts in ended.items():
            shares = [
                estimate_chance(counts[case], total[case]) if shown else [math.nan] * 3
                for case, shown in zip(rows["case"], several, strict=True)
            ]
            columns = np.reshape(shares, (-1, 3)).T
            intervals(axes, where, *columns, color=colour, fmt=f"{marker}{lines.joined}")
        reached = rows["case"].map(highest["reached"]).astype(float).where(several)
        axes.plot(where, reached, "_", color=colour, markersize=16, zorder=1)
        alone = where[~several]
        axes.plot(alone, np.full(len(alone), height), "s", color=colour, markersize=2)
    for marker, name in ended:
        axes.plot([], [], f"{marker}-", color=_GREY, markersize=4, label=f"{name}, 95% interval")
    axes.plot([], [], "_", color=_GREY, markersize=16, label="in the limit")
    which = "the higher stable state" if len(ended) == 1 else "each stable state"
    axes.set(ylabel=f"share of runs ending near\n{which}", ylim=(-0.04, 1.04))
    if (count == 1).any():
        axes.plot([], [], "s", color=_GREY, markersize=2, label="only one stable state")
        axes.set(ylim=(_ONE_STATE_STRIP[1], 1.04), yticks=np.linspace(0, 1, 6))


def heat(axes: Any, table: Any, lines: Lines, column: str) -> None:
    """Adoption, or its `gap` from the limit, over x and the axis that would be in colour."""
    assert lines.hue
    cells = table.pivot(index=lines.hue, columns=lines.x, values=column)
    values = lines.summary[column]
    look = {"cmap": "viridis", "vmin": values.min(), "vmax": values.max()}
    if column == "gap":
        look = {"cmap": "RdBu", "vmin": -values.abs().max(), "vmax": values.abs().max()}
    edges = []
    for name, scale, centres in (
        (lines.x, axes.set_xscale, cells.columns),
        (lines.hue, axes.set_yscale, cells.index),
    ):
        log = wants_log(name, centres) and np.diff(centres).max() > 2 * np.diff(centres).min()
        scale("log" if log else "linear")
        points = np.log(centres) if log else centres
        # Halfway between neighbours, and as far again at both ends.
        padded = np.pad(np.asarray(points, float), 1, "reflect", reflect_type="odd")
        middles = (padded[1:] + padded[:-1]) / 2
        edges.append(np.exp(middles) if log else middles)
    mesh = axes.pcolormesh(*edges, cells.to_numpy(float), rasterized=True, **look)
    label = f"adoption less the {limit_label(table)}" if column == "gap" else "simulated adoption"
    axes.figure.colorbar(mesh, ax=axes, label=label)
    mark_on_map(axes, lines.folds, table, lines.x, lines.hue)
    axes.set(xlabel=axis_label(lines.x), ylabel=axis_label(lines.hue))
