"""A user's network beside its mean fields."""

from pathlib import Path
from typing import Any

import numpy as np
import seaborn as sns

from experiments.figures.graphons import heat_map
from experiments.figures.style import (
    LIMIT,
    PALETTE,
    SIMULATED,
    TYPE_COLOURS,
    figure_at,
    literal,
)

_MOST_DOTS = 5000


def draw_comparison(path: Path, result: Any) -> None:
    with figure_at(path, 9.5, 7.4) as figure:
        top, bottom = np.ravel(np.array(figure.subfigures(2, 1)))
        (levels, agents), (fitted, best) = top.subplots(1, 2), bottom.subplots(1, 2)
        values = {
            "exact": result.exact,
            "mean field, graph": result.graph_mean_field,
            "mean field, fitted blocks": result.block_mean_field,
            "mean field, given graphon": result.given_mean_field,
            "optimal design": result.optimal,
        }
        known = {name: value for name, value in values.items() if value is not None}
        reach = [[result.simulated - result.ci_low], [result.ci_high - result.simulated]]
        levels.errorbar([result.simulated], [0], xerr=reach, fmt="o", color=SIMULATED, capsize=3)
        levels.plot(list(known.values()), range(1, len(known) + 1), "D", color=LIMIT)
        levels.set_yticks(range(len(known) + 1), ["simulated, 95% interval", *known])
        levels.set(xlabel="adoption", ylim=(len(known) + 0.5, -0.5), title="(a) The whole network")
        levels.ticklabel_format(axis="x", useOffset=False)
        levels.locator_params(axis="x", nbins=4)
        levels.grid(axis="y", color="0.9")

        table = result.agents.iloc[:: max(len(result.agents) // _MOST_DOTS, 1)]
        table = table.assign(type=table["type"].map(literal))
        names = table["type"].unique()
        palette = {name: TYPE_COLOURS.get(name, PALETTE[2 + k % 8]) for k, name in enumerate(names)}
        size = float(np.clip(2000 / len(table), 5, 30))
        sns.scatterplot(
            table,
            x="predicted",
            y="simulated",
            hue="type",
            palette=palette,
            s=size,
            lw=0,
            ax=agents,
        )
        centre = float(table["predicted"].mean())
        agents.axline((centre, centre), slope=1, color="0.6", linewidth=1, zorder=0)
        agents.set(xlabel="mean field on the graph", title="(b) Each agent")
        agents.ticklabel_format(useOffset=False)
        agents.locator_params(axis="x", nbins=4)

        highest = max(result.fitted_graphon.weights.max(), result.optimal_graphon.weights.max())
        for axes, graphon, title in (
            (fitted, result.fitted_graphon, "(c) Fitted graphon"),
            (best, result.optimal_graphon, "(d) Optimal at the same density"),
        ):
            heat_map(axes, graphon, highest or 1)
            axes.set_title(title)
