"""The paper's figures, with finite networks added."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from abm import Network
from experiments.figures.graphons import heat_map, network_picture
from experiments.figures.style import LIMIT, PALETTE, TYPE_COLOURS, figure_at, intervals
from experiments.paper.computed_tables import ALLOCATIONS
from meanfield import BlockGraphon, Population
from meanfield.internal import HUMAN, MACHINE, MACHINES_FIRST, pair_masses

_DENSITY = r"density $\rho$"
_PAIR_COLOURS = {"MM": TYPE_COLOURS[MACHINE], "HM": PALETTE[2], "HH": TYPE_COLOURS[HUMAN]}


def draw_weights(path: Path, curves: Any, population: Population) -> None:
    capacity = pair_masses(population.masses)
    bounds = np.cumsum([0, *(capacity[pair] for pair in MACHINES_FIRST)])
    with figure_at(path, 5.6, 3.6) as figure:
        axes = figure.subplots()
        for pair, (low, high) in zip(MACHINES_FIRST, pairwise(bounds), strict=True):
            colour = _PAIR_COLOURS[pair]
            axes.axvspan(low, high, color=colour, alpha=0.08, linewidth=0)
            axes.text((low + high) / 2, 1.07, f"{pair} marginal", ha="center", color="0.3")
            axes.plot(curves["rho"], curves[f"w_{pair}"], color=colour, label=f"$w_{{{pair}}}$")
        for bound in bounds[1:-1]:
            axes.axvline(bound, color="0.4", linestyle="--", linewidth=0.8)
        axes.set(xlabel=_DENSITY, ylabel="block weight", xlim=(0, 1), ylim=(-0.03, 1.16))
        axes.set_xticks([0, *bounds[1:-1], 0.5, 1])
        figure.legend(loc="outside right center")


def draw_adoption(path: Path, curves: Any, summary: Any, by_type: Any) -> None:
    with figure_at(path, 6, 4.2) as figure:
        axes = figure.subplots()
        axes.axhline(0.5, color="0.5", linestyle=":", linewidth=1)
        for column, label, colour in (
            ("a_M", "machines $a_M$", TYPE_COLOURS[MACHINE]),
            ("J1", "all $J_1$", LIMIT),
            ("a_H", "humans $a_H$", TYPE_COLOURS[HUMAN]),
        ):
            axes.plot(curves["rho"], curves[column], color=colour, label=label)
            overall = summary[summary["design"] == ALLOCATIONS["J1"]]
            _finite(
                axes, overall if column == "J1" else by_type[by_type["quantity"] == column], colour
            )
        _finish(axes, summary)


def draw_allocations(path: Path, curves: Any, summary: Any, ceilings: Any) -> None:
    with figure_at(path, 13, 4.6) as figure:
        limits, gaps, finite = figure.subplots(1, 3)
        rho, bound, largest = ceilings["rho"], ceilings["ceiling"], summary["n"].max()
        designs = zip(((None, "refined"), *ALLOCATIONS.items()), (3, 0, 2, 7), strict=True)
        for (column, name), shade in designs:
            look = {"color": PALETTE[shade], "lw": 1.2 if column else 2.2}
            if column:
                limits.plot(curves["rho"], curves[column], label=name, **look)
            else:
                limits.plot(
                    rho, ceilings[name], "o-", ms=4, label="refined (types split)", zorder=3, **look
                )
            gaps.semilogy(rho, bound - ceilings[name], "o-", ms=4, **look)
            rows = summary[(summary["design"] == name) & (summary["n"] == largest)]
            columns = (rows[c] - rows["J1"] for c in ("mean", "ci_low", "ci_high"))
            intervals(finite, rows["rho"], *columns, color=look["color"])
            finite.plot(
                rows["rho"], rows["predicted"] - rows["J1"], "--", color=look["color"], lw=1
            )
        finite.plot([], [], "o", color="0.3", ms=4, label="simulated, 95% interval")
        finite.plot([], [], "--", color="0.3", lw=1, label="predicted")
        limits.set(ylabel="adoption $J_1$", title="(a) In the limit")
        gaps.set(ylabel="ceiling less $J_1$", title="(b) The most that any graphon could gain")
        finite.set(ylabel="adoption less $J_1$", title=f"(c) What {largest} agents lose")
        for axes in (limits, gaps, finite):
            axes.set(xlabel=_DENSITY, xlim=(0, 1))
        figure.legend(loc="outside lower center", ncols=6)


def draw_sample(path: Path, graphon: BlockGraphon, network: Network) -> None:
    with figure_at(path, 8.6, 4) as figure:
        left, right = figure.subplots(1, 2)
        heat_map(left, graphon)
        left.set_title(rf"The best two-block graphon at $\rho$ = {graphon.density:.2f}")
        angles = 2 * np.pi * (np.arange(network.n) + 0.5) / network.n + np.pi / 2
        positions, edges = np.column_stack([np.cos(angles), np.sin(angles)]), network.edges()
        network_picture(right, positions, edges, [graphon.types[k] for k in network.blocks])
        hh, hm, mm = np.bincount(network.blocks[edges].sum(axis=1).astype(int), minlength=3)
        right.set_title(f"{network.n} agents: {mm} MM, {hm} HM and {hh} HH links")


def draw_orders(path: Path, orders: Any) -> None:
    shades = ListedColormap(["0.93", PALETTE[0]])
    with figure_at(path, 8.6, 5.4) as figure:
        grid = figure.subplots(2, 3, sharex=True, sharey=True)
        for axes, (order, table) in zip(
            grid.flat, orders.groupby("order", sort=False), strict=True
        ):
            cells = table.pivot(index="human_share", columns="rho", values="self_consistent")
            axes.pcolormesh(
                cells.columns, cells.index, cells.astype(int), cmap=shades, vmin=0, vmax=1
            )
            axes.set_title(f"{order}: {table['self_consistent'].sum()} of {len(table)}")
        figure.supxlabel(_DENSITY)
        figure.supylabel("human share")
        keys = [Patch(color=shades(1.0), label="self-consistent"), Patch(color="0.93", label="not")]
        figure.legend(handles=keys, loc="outside upper center", ncols=2)


def _marker(n: int, sizes: Any) -> dict[str, Any]:
    return {"marker": "s", "markerfacecolor": "white"} if n == sizes.min() else {"marker": "o"}


def _finite(axes: Any, table: Any, colour: Any) -> None:
    for n, rows in table.groupby("n"):
        columns = (rows[name] for name in ("rho", "mean", "ci_low", "ci_high"))
        intervals(axes, *columns, color=colour, fmt="", ls="", capsize=4, **_marker(n, table["n"]))
        if "predicted" in rows:
            axes.plot(rows["rho"], rows["predicted"], "x", color=colour, ms=3, mew=0.6, zorder=4)


def _finish(axes: Any, summary: Any) -> None:
    sizes = [
        Line2D([], [], c="0.3", ls="", ms=4, label=f"$n$ = {n}, 95%", **_marker(n, summary["n"]))
        for n in summary["n"].unique()
    ]
    theory = Line2D([], [], c="0.3", ls="", marker="x", ms=4, label="$J_1 + c/n$")
    axes.legend(handles=[*axes.get_legend_handles_labels()[0], *sizes, theory])
    axes.set(xlabel=_DENSITY, ylabel="adoption", xlim=(0, 1))
