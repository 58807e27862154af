"""Adoption over time beside the mean field: of one run, and averaged over many."""

from pathlib import Path
from typing import Any

import numpy as np

from experiments.figures.frames import StudyFrames
from experiments.figures.style import (
    LIMIT,
    colours,
    figure_at,
    literal,
    setting_label,
    type_palette,
)

_MOST_CASES = 8
_LONG = 300  # beyond it, a linear axis would squeeze the transient to nothing


def draw_trajectory(path: Path, table: Any, n: int, burn_in: float) -> None:
    types = [name.removeprefix("adoption_") for name in table if name.startswith("adoption_")]
    lines = [(f"_{name}", literal(name), c) for name, c in type_palette(types).items()]
    with figure_at(path, 8, 4) as figure:
        axes = figure.subplots()
        if burn_in:
            axes.axvspan(0, burn_in, color="0.93", linewidth=0, label="burn-in")
        for suffix, label, colour in [*lines, ("", "all agents", LIMIT)]:
            axes.plot(table["time"], table[f"adoption{suffix}"], c=colour, lw=0.9, label=label)
            axes.plot(table["time"], table[f"mean_field{suffix}"], "--", c=colour, lw=1.3)
        axes.plot([], [], "--", color="0.4", label="mean field $a(t)$")
        axes.set(xlabel="time", ylabel="adoption", title=f"One run of {n:,} agents")
        figure.legend(loc="outside right center")


def draw_mean_paths(path: Path, results: StudyFrames) -> None:
    paths, cases = results.paths.dropna(subset="mean"), results.summary["case"]
    shown = cases.iloc[np.unique(np.linspace(0, len(cases) - 1, _MOST_CASES).round().astype(int))]
    with figure_at(path, 9, 5.8) as figure:
        above, below = figure.subplots(2, sharex=True)
        for case, colour in zip(shown, colours(len(shown)), strict=True):
            rows = paths[paths["case"] == case]
            if rows.empty:
                continue
            label = setting_label((name, rows[name].iloc[0]) for name in results.manifest["sweep"])
            for axes, base in ((above, 0), (below, rows["mean_field"])):
                band = (rows["ci_low"] - base, rows["ci_high"] - base)
                axes.fill_between(rows["time"], *band, color=colour, alpha=0.25, linewidth=0)
                axes.plot(rows["time"], rows["mean"] - base, color=colour, linewidth=1)
            above.plot([], [], color=colour, linewidth=3, label=label)
            above.plot(rows["time"], rows["mean_field"], "--", color=LIMIT, linewidth=1)
        above.set(ylabel="adoption", title="The mean over all runs, with its 95% interval")
        if len(shown) < len(cases):
            above.set_title(f"{above.get_title()} ({len(shown)} of {len(cases)} cases)")
        if paths["mean_field"].notna().any():
            above.plot([], [], "--", color=LIMIT, label="mean field $a(t)$")
            below.axhline(0, color=LIMIT, linestyle="--", linewidth=1)
            below.set(xlabel="time", ylabel="less the mean field")
        else:
            below.set_visible(False)
            above.set_xlabel("time")
            above.tick_params(labelbottom=True)
        if paths["time"].max() > _LONG:
            above.set_xscale("symlog", linthresh=10)
            above.set_xlim(left=0)
        if len(paths):
            figure.legend(loc="outside right center")
