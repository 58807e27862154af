"""The figure of `compare`: a user's network beside its mean-field limits."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm

from experiments.figures.plot_parts import legend_entry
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
_HUBS_ALWAYS_DRAWN = 100
_MOST_LABELLED_TYPES = 8


def draw_comparison(path: Path, result: Any) -> None:
    """Draw what `compare` returned: adoption in the top row, and links in the bottom row."""
    agents = _agents_to_draw(result.agents)
    with figure_at(path, 13, 8) as figure:
        footnote_on_draws(figure, [result.note])
        top, bottom = np.ravel(np.array(figure.subfigures(2, 1)))
        steps, by_degree, by_theory = top.subplots(
            1, 3, width_ratios=[1.1, 1, 1], gridspec_kw={"wspace": 0.08}
        )
        _plot_steps(steps, result)
        _plot_agents(by_degree, by_theory, agents)
        _plot_links(bottom, result)


def _agents_to_draw(agents: Any) -> Any:
    """Return the hubs and an even share of the other agents, by falling degree."""
    agents = agents.sort_values("degree", ascending=False)
    rank = np.arange(len(agents))
    stride = math.ceil(len(agents) / _MOST_DOTS)
    return agents[(rank < _HUBS_ALWAYS_DRAWN) | (rank % stride == 0)]


def _plot_steps(axes: Any, result: Any) -> None:
    """Plot adoption at each step from the limit to the simulated network, which comes last."""
    steps = result.steps()
    values = [value for _, value, _ in steps]
    labels = [f"{name}\n{meaning}" for name, _, meaning in steps]
    for k, value in enumerate(values):
        text = f"{value:.4f}"
        if k > 0:
            previous = values[k - 1]
            axes.plot([previous, previous, value], [k - 1, k, k], color="0.6", zorder=1)
            text += f"\n({value - previous:+.4f})"
        axes.text(1.02, k, text, va="center", transform=axes.get_yaxis_transform())
    last = len(values) - 1
    axes.plot(values[:-1], range(last), "D", color=LIMIT)
    bar = [[result.simulated - result.ci_low], [result.ci_high - result.simulated]]
    axes.errorbar([result.simulated], [last], xerr=bar, fmt="o", color=SIMULATED, capsize=3)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel="adoption", ylim=(last + 0.5, -0.5), title="(a) From limit to network")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=3)
    axes.margins(x=0.1)


def _plot_agents(by_degree: Any, by_theory: Any, agents: Any) -> None:
    """Plot each agent's simulated adoption against its degree, and against theory."""
    if agents["predicted"].notna().any():
        theory, theory_label = "predicted", "predicted"
    else:
        theory, theory_label = "graph_mean_field", "mean field on the graph"
    dot_size = float(np.clip(2000 / len(agents), 5, 30))
    for name, colour in type_palette(agents["type"].unique()).items():
        rows = agents[agents["type"] == name]
        style = {"color": colour, "s": dot_size, "lw": 0}
        by_degree.scatter(rows["degree"], rows["simulated"], label=literal(name), **style)
        by_degree.plot(rows.groupby("degree")[theory].mean(), color=colour, linewidth=0.8)
        by_theory.scatter(rows[theory], rows["simulated"], **style)

    legend_entry(by_degree, theory_label, color="0.4", linewidth=0.8)
    has_hubs = agents["degree"].max() > 10 * max(agents["degree"].median(), 1)
    if has_hubs:
        by_degree.set_xscale("symlog", linthresh=1)
    by_degree.set(xlabel="degree", ylabel="simulated adoption", title="(b) Adoption against degree")
    if agents["type"].nunique() <= _MOST_LABELLED_TYPES:
        by_degree.legend()

    centre = float(agents[theory].mean())
    by_theory.axline((centre, centre), slope=1, color="0.6", linewidth=1, zorder=0)
    by_theory.set(xlabel=theory_label, ylabel="simulated adoption", title="(c) Each agent")
    by_theory.ticklabel_format(useOffset=False)
    by_theory.locator_params(axis="x", nbins=4)


def _plot_links(subfigure: Any, result: Any) -> None:
    """Show the adjacency matrix and the two graphons fitted to it, on one scale of colour."""
    actual, estimated, by_type = subfigure.subplots(1, 3)
    highest = max(_high_weight(result.estimated_graphon), result.fitted_graphon.weights.max())
    if highest == 0:
        highest = 1
    # Hubs are linked so much more than the rest that a linear scale would show them alone.
    has_hubs = highest > 5 * result.fitted_graphon.density
    scale = PowerNorm(gamma=0.5 if has_hubs else 1, vmin=0, vmax=highest)

    actual.imshow(result.sorted_adjacency, cmap="Blues", norm=scale, extent=(0, 1, 1, 0))
    actual.set_title("(d) Your links, by type and degree")
    _mark_types(actual, result.estimated_graphon)
    for axes, graphon, title in (
        (estimated, result.estimated_graphon, "(e) The estimated graphon"),
        (by_type, result.fitted_graphon, "(f) Blocks by type"),
    ):
        boundaries = np.append(0, np.cumsum(graphon.masses))
        mesh = axes.pcolormesh(boundaries, boundaries, graphon.weights, cmap="Blues", norm=scale)
        axes.set_title(title)
        _mark_types(axes, graphon)
    extend = "max" if highest < 1 else "neither"
    subfigure.colorbar(mesh, ax=by_type, label="link probability", shrink=0.8, extend=extend)


def _high_weight(graphon: BlockGraphon) -> float:
    """Return the weight that only one pair of agents in a hundred exceeds."""
    pairs = np.outer(graphon.masses, graphon.masses)
    return float(np.quantile(graphon.weights, 0.99, weights=pairs, method="inverted_cdf"))


def _mark_types(axes: Any, graphon: BlockGraphon) -> None:
    """Separate and label the types on a heat map whose blocks are in order of type."""
    names, members = type_members(graphon)
    boundaries = np.append(0, np.cumsum(members @ graphon.masses))
    axes.set(aspect="equal", xlim=(0, 1), ylim=(1, 0))
    axes.spines[:].set_visible(True)
    if len(names) > _MOST_LABELLED_TYPES:
        return
    for boundary in boundaries[1:-1]:
        axes.axhline(boundary, color="0.3", linewidth=0.6)
        axes.axvline(boundary, color="0.3", linewidth=0.6)
    centres = (boundaries[1:] + boundaries[:-1]) / 2
    labels = [literal(name) for name in names]
    axes.set_xticks(centres, labels, rotation=45 if len(names) > 3 else 0)
    axes.set_yticks(centres, labels)
