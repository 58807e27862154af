"""A study's figure follows its axes: one along x, one in colour, the rest in panels."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from pandas.api.types import is_numeric_dtype

from experiments.figures.frames import StudyFrames
from experiments.figures.style import colours, figure_at, intervals, literal, log_x

_PANELS_A_PAGE, _PAGES, _COLUMNS = 12, 10, 4
_LONGEST_LEGEND = 12
_SYMBOLS = {
    "n": "agents $n$",
    "rho": r"density $\rho$",
    "theta": r"difficulty $\theta$",
    "beta_human": r"$\beta_H$",
    "beta_machine": r"$\beta_M$",
    "human_share": "human share",
    "edge_scale": r"edge scale $\varepsilon$",
}


def draw_sweep(path: Path, results: StudyFrames) -> Iterator[Path]:
    summary = results.summary
    axes = [name for name in results.manifest["sweep"] if summary[name].nunique() > 1] or ["n"]
    # Lines read best along a numeric axis with many values.
    axes.sort(key=lambda name: (not is_numeric_dtype(summary[name]), -summary[name].nunique()))
    x, *others = axes
    others.sort(key=lambda name: is_numeric_dtype(summary[name]))
    hue, facets = (others[0] if others else None), others[1:]
    panels = list(summary.groupby(facets, sort=False)) if facets else [((), summary)]
    levels = list(summary[hue].unique()) if hue else [None]
    palette = dict(zip(levels, colours(len(levels)), strict=True))
    places = None if is_numeric_dtype(summary[x]) else list(summary[x].unique())

    for page in range(min(math.ceil(len(panels) / _PANELS_A_PAGE), _PAGES)):
        shown = panels[page * _PANELS_A_PAGE :][:_PANELS_A_PAGE]
        columns = len(shown) if len(shown) <= _COLUMNS else 3 if len(shown) < 10 else _COLUMNS
        rows = math.ceil(len(shown) / columns)
        target = path.with_stem(f"{path.stem}-{page + 1}") if page else path
        with figure_at(target, 3.4 * columns + 3.2, 3 * rows + 1) as figure:
            grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
            for panel, (values, table) in zip(grid.flat, shown, strict=False):
                for level, colour in palette.items():
                    _series(panel, table[table[hue] == level] if hue else table, x, places, colour)
                _label_x(panel, x, summary[x], places)
                named = zip(facets, values, strict=True)
                panel.set_title(literal(", ".join(f"{key} = {value}" for key, value in named)))
            for spare in grid.flat[len(shown) :]:
                spare.set_visible(False)
            for panel in grid[:, 0]:
                panel.set_ylabel("adoption")
            if len(panels) > _PANELS_A_PAGE:
                first = page * _PANELS_A_PAGE
                figure.suptitle(f"panels {first + 1} to {first + len(shown)} of {len(panels)}")
            figure.legend(handles=_legend(hue, palette, summary), loc="outside right center")
        yield target


def _series(axes: Any, table: Any, x: str, places: list[Any] | None, colour: Any) -> None:
    if places is None:
        table = table.sort_values(x)
    where = table[x] if places is None else np.array([places.index(value) for value in table[x]])
    if places is None and len(table) > 1:
        axes.fill_between(where, table["ci_low"], table["ci_high"], color=colour, alpha=0.25, lw=0)
        axes.plot(where, table["mean"], "o-", color=colour, markersize=3.5)
        axes.plot(where, table["J1"], ":", color=colour)
    else:
        intervals(axes, where, table["mean"], table["ci_low"], table["ci_high"], color=colour)
        axes.plot(where, table["J1"], "_", color=colour, markersize=18)
    axes.plot(where, table["predicted"], "x", color=colour, markersize=6)


def _label_x(axes: Any, x: str, values: Any, places: list[Any] | None) -> None:
    axes.set_xlabel(_SYMBOLS.get(x, x))
    if places is not None:
        axes.set_xticks(range(len(places)), map(literal, places), rotation=20, ha="right")
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif values.min() > 0 and values.max() / values.min() > (8 if x == "n" else 50):
        log_x(axes, values)


def _legend(hue: str | None, palette: dict[Any, Any], summary: Any) -> list[Line2D]:
    levels = list(palette.items())[:: math.ceil(len(palette) / _LONGEST_LEGEND)] if hue else []
    handles = [Line2D([], [], c=c, lw=3, label=literal(f"{hue} = {level}")) for level, c in levels]
    handles.append(Line2D([], [], c="0.3", marker="o", ms=3.5, label="simulated, 95% interval"))
    handles.append(Line2D([], [], c="0.3", ls=":", label="limit $J_1$"))
    if summary["predicted"].notna().any():
        handles.append(Line2D([], [], c="0.3", ls="", marker="x", label="$J_1 + c/n$"))
    return handles
