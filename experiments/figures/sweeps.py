"""A study's figure follows its axes: one along x, one in colour, the rest in panels."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from textwrap import fill
from typing import Any

from pandas.api.types import is_numeric_dtype

from abm.parameters.table import SOURCE_KEYS
from experiments.figures import sweep_views as views
from experiments.figures.frames import (
    StudyFrames,
    like_with_like,
    passage_level,
)
from experiments.figures.passage_views import passage_mean, passage_share, passage_time
from experiments.figures.style import figure_at, footnote_on_draws, legend_below, setting_label

_GROUPS_A_PAGE, _PAGES, _COLUMNS = 12, 10, 4
_FEWEST_CELLS, _FEWEST_CELLS_WITH_N = 3, 8

View = Callable[[Any, Any], None]


def draw_sweep(path: Path, results: StudyFrames) -> list[Path]:
    summary = like_with_like(results.summary)
    lines, facets = _arrangement(results)
    several = summary["steady_states"] > 1
    chosen: list[View] = []
    if _is_a_map(lines):
        columns = ["mean", "gap"] if summary["gap"].notna().any() else ["mean"]
        chosen += [partial(views.heat, lines=lines, column=column) for column in columns]
        return list(_pages(path, summary, facets, chosen))
    # The mean of a two-humped outcome describes no run.
    if not several.all():
        chosen.append(partial(views.adoption, lines=lines, results=results))
    if several.any():
        chosen.append(partial(views.basins, lines=lines, states=results.states))
    if lines.hue in ("design", *SOURCE_KEYS) and not several.all():
        chosen.append(partial(views.differences, lines=lines))
    size = next((name for name in ("n", "edge_scale") if name in (lines.x, lines.hue)), None)
    if (
        size in results.manifest["sweep"]
        and size
        and summary[size].nunique() > 1
        and not several.any()  # a distance from one of several states says little
        and summary["gap"].notna().any()
    ):
        by_size = lines if size == lines.x else replace(lines, x=size, hue=lines.x)
        chosen.append(partial(views.error, lines=by_size))
    return list(_pages(path, summary, facets, chosen))


def draw_passage(path: Path, results: StudyFrames) -> list[Path]:
    lines, facets = _arrangement(results)
    chosen = [partial(view, lines=lines) for view in (passage_time, passage_share)]
    if "passage_mean" in results.summary:
        growth = replace(lines, x="n", hue=lines.x) if lines.hue == "n" else lines
        chosen = [partial(passage_mean, lines=replace(growth, linear=growth.x == "n"))]
    title = f"First passage to an adoption of {passage_level(results.manifest):g}"
    return list(_pages(path, results.summary, facets, chosen, title))


def _arrangement(results: StudyFrames) -> tuple[views.Lines, list[str]]:
    summary = like_with_like(results.summary)
    axes = [name for name in results.manifest["sweep"] if summary[name].nunique() > 1] or ["n"]
    # Lines read best along a numeric axis with many values.
    axes.sort(key=lambda name: (not is_numeric_dtype(summary[name]), -summary[name].nunique()))
    x, *others = axes
    if not (others and _is_a_map(views.Lines(summary, x, others[0], results.folds))):
        # Errors are drawn against n, so it gets no panels of its own.
        others.sort(key=lambda name: (name != "n", is_numeric_dtype(summary[name])))
    return views.Lines(summary, x, others[0] if others else None, results.folds), others[1:]


def _is_a_map(lines: views.Lines) -> bool:
    names, summary = (lines.x, lines.hue), lines.summary
    if not lines.hue or not all(is_numeric_dtype(summary[name]) for name in names):
        return False
    fewest = _FEWEST_CELLS_WITH_N if "n" in names else _FEWEST_CELLS
    return all(summary[name].nunique() >= fewest for name in names)


def _pages(
    path: Path, summary: Any, facets: list[str], chosen: Sequence[View], title: str = ""
) -> Iterator[Path]:
    """Each combination of the `facets` gets one panel of each view, side by side."""
    groups = list(summary.groupby(facets, sort=False)) if facets else [((), summary)]
    for page in range(min(math.ceil(len(groups) / _GROUPS_A_PAGE), _PAGES)):
        first = page * _GROUPS_A_PAGE
        shown = groups[first:][:_GROUPS_A_PAGE]
        across = min(len(shown), max(_COLUMNS // len(chosen), 1))
        rows, columns = math.ceil(len(shown) / across), across * len(chosen)
        target = path.with_stem(f"{path.stem}-{page + 1}") if page else path
        with figure_at(target, 4.2 * columns + 1, 3.2 * rows + 1.4) as figure:
            panels = figure.subplots(rows, columns, squeeze=False).ravel()
            for panel, ((values, table), view) in zip(panels, product(shown, chosen), strict=False):
                view(panel, table)
                panel.set_title(fill(setting_label(zip(facets, values, strict=True)), 48))
            for spare in panels[len(shown) * len(chosen) :]:
                spare.set_visible(False)
            # The legend of a view stands once, under its last panel.
            for panel in panels[: len(shown) * len(chosen)][-len(chosen) :]:
                legend_below(panel)
            part = f"panels {first + 1} to {first + len(shown)} of {len(groups)}"
            figure.suptitle(f"{title} {part if len(groups) > _GROUPS_A_PAGE else ''}".strip())
            footnote_on_draws(figure, summary["note"])
        yield target
