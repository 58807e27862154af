"""A user's network beside its limits."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm

from experiments.figures.style import (
    LIMIT,
    SIMULATED,
    figure_at,
    footnote_on_draws,
    literal,
    type_palette,
)
from meanfield import BlockGraphon
from meanfield.internal import type_members

_MOST_DOTS = 5000


def draw_comparison(path: Path, result: Any) -> None:
    """`result` is what `compare` returns."""
    agents = result.agents.sort_values("degree", ascending=False)
    # The hubs are drawn, and an even share of the rest.
    rank = np.arange(len(agents))
    agents = agents[(rank < 100) | (rank % math.ceil(len(agents) / _MOST_DOTS) == 0)]
    with figure_at(path, 13, 8) as figure:
        footnote_on_draws(figure, [result.note])
        top, bottom = np.ravel(np.array(figure.subfigures(2, 1)))
        steps, degrees, each = top.subplots(
            1, 3, width_ratios=[1.1, 1, 1], gridspec_kw={"wspace": 0.08}
        )
        _steps(steps, result)
        _agents(degrees, each, agents)
        actual, estimated, by_type = bottom.subplots(1, 3)
        highest = max(_high_weight(result.estimated_graphon), result.fitted_graphon.weights.max())
        highest = highest or 1
        # Hubs are linked so much more than the rest that a plain scale would show them alone.
        scale = PowerNorm(0.5 if highest > 5 * result.fitted_graphon.density else 1, 0, highest)
        actual.imshow(result.sorted_adjacency, cmap="Blues", norm=scale, extent=(0, 1, 1, 0))
        actual.set_title("(d) Your links, by type and degree")
        _mark_types(actual, result.estimated_graphon)
        for axes, graphon, title in (
            (estimated, result.estimated_graphon, "(e) The estimated graphon"),
            (by_type, result.fitted_graphon, "(f) Blocks by type"),
        ):
            edges = np.append(0, np.cumsum(graphon.masses))
            mesh = axes.pcolormesh(edges, edges, graphon.weights, cmap="Blues", norm=scale)
            axes.set_title(title)
            _mark_types(axes, graphon)
        bottom.colorbar(
            mesh,
            ax=by_type,
            label="link probability",
            shrink=0.8,
            extend="max" if highest < 1 else "neither",
        )


def _high_weight(graphon: BlockGraphon) -> float:
    """The weight that only one pair of agents in a hundred exceeds."""
    pairs = np.outer(graphon.masses, graphon.masses)
    return float(np.quantile(graphon.weights, 0.99, weights=pairs, method="inverted_cdf"))


def _mark_types(axes: Any, graphon: BlockGraphon) -> None:
    """For blocks that are in order of type."""
    names, members = type_members(graphon)
    edges = np.append(0, np.cumsum(members @ graphon.masses))
    axes.set(aspect="equal", xlim=(0, 1), ylim=(1, 0))
    axes.spines[:].set_visible(True)
    if len(names) > 8:
        return
    for edge in edges[1:-1]:
        axes.axhline(edge, color="0.3", linewidth=0.6)
        axes.axvline(edge, color="0.3", linewidth=0.6)
    centres, labels = (edges[1:] + edges[:-1]) / 2, list(map(literal, names))
    axes.set_xticks(centres, labels, rotation=45 * (len(names) > 3))
    axes.set_yticks(centres, labels)


def _steps(axes: Any, result: Any) -> None:
    names, values, meanings = zip(*result.steps(), strict=True)
    for k, value in enumerate(values):
        change = f" ({value - values[k - 1]:+.4f})" if k else ""
        if k:
            axes.plot([values[k - 1], values[k - 1], value], [k - 1, k, k], color="0.6", zorder=1)
        axes.text(
            1.02,
            k,
            f"{value:.4f}\n{change.strip()}".strip(),
            va="center",
            transform=axes.get_yaxis_transform(),
        )
    last = len(values) - 1
    axes.plot(values[:-1], range(last), "D", color=LIMIT)
    reach = [[result.simulated - result.ci_low], [result.ci_high - result.simulated]]
    axes.errorbar([result.simulated], [last], xerr=reach, fmt="o", color=SIMULATED, capsize=3)
    axes.set_yticks(range(len(names)), map("\n".join, zip(names, meanings, strict=True)))
    axes.set(xlabel="adoption", ylim=(last + 0.5, -0.5), title="(a) From limit to network")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=3)
    axes.margins(x=0.1)


def _agents(degrees: Any, each: Any, agents: Any) -> None:
    theory = "predicted" if agents["predicted"].notna().any() else "graph_mean_field"
    size = float(np.clip(2000 / len(agents), 5, 30))
    for name, colour in type_palette(agents["type"].unique()).items():
        rows, look = agents[agents["type"] == name], {"color": colour, "s": size, "lw": 0}
        degrees.scatter(rows["degree"], rows["simulated"], label=literal(name), **look)
        degrees.plot(rows.groupby("degree")[theory].mean(), color=colour, linewidth=0.8)
        each.scatter(rows[theory], rows["simulated"], **look)
    label = "predicted" if theory == "predicted" else "mean field on the graph"
    degrees.plot([], [], color="0.4", linewidth=0.8, label=label)
    if agents["degree"].max() > 10 * max(agents["degree"].median(), 1):
        degrees.set_xscale("symlog", linthresh=1)
    degrees.set(xlabel="degree", ylabel="simulated adoption", title="(b) Adoption against degree")
    if agents["type"].nunique() <= 8:
        degrees.legend()
    centre = float(agents[theory].mean())
    each.axline((centre, centre), slope=1, color="0.6", linewidth=1, zorder=0)
    each.set(xlabel=label, ylabel="simulated adoption", title="(c) Each agent")
    each.ticklabel_format(useOffset=False)
    each.locator_params(axis="x", nbins=4)
