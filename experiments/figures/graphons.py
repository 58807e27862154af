"""A graphon as a heat map, and a network drawn from it."""

from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from experiments.figures.style import PALETTE, TYPE_COLOURS, figure_at, literal
from meanfield import BlockGraphon
from meanfield.internal import Floats, Ints, block_names

_MOST_LABELLED_BLOCKS = 8
_SMALLEST_LABELLED_MASS = 0.07


def draw_graphon(path: Path, graphon: BlockGraphon, title: str) -> None:
    with figure_at(path, 5.4, 4.8) as figure:
        axes = figure.subplots()
        heat_map(axes, graphon)
        axes.set_title(literal(fill(title, 56)))


def heat_map(axes: Any, graphon: BlockGraphon, highest: float = 1) -> None:
    edges = np.concatenate([[0], np.cumsum(graphon.masses)])
    centres = (edges[:-1] + edges[1:]) / 2
    mesh = axes.pcolormesh(edges, edges, graphon.weights, cmap="Blues", vmin=0, vmax=highest)
    mesh.set_rasterized(graphon.blocks > 32)
    axes.figure.colorbar(mesh, ax=axes, label="link probability $W$", shrink=0.8)
    axes.set(aspect="equal", xlim=(0, 1), ylim=(1, 0))
    axes.spines[:].set_visible(True)
    if graphon.blocks > _MOST_LABELLED_BLOCKS:
        axes.set(xlabel="$x$", ylabel="$y$")
        return
    wide = np.flatnonzero(graphon.masses >= _SMALLEST_LABELLED_MASS)
    for i in wide:
        for j in wide:
            weight = graphon.weights[i, j]
            colour = "white" if weight > 0.6 * highest else "black"
            axes.text(centres[j], centres[i], f"{weight:.2g}", ha="center", va="center", c=colour)
    for edge in edges[1:-1]:
        axes.axhline(edge, color="0.5", linewidth=0.5)
        axes.axvline(edge, color="0.5", linewidth=0.5)
    present, names = np.flatnonzero(graphon.masses > 0), block_names(graphon)
    labels = [literal(names[k]) for k in present]
    crowded = len(wide) < len(present) or len(present) > 3
    axes.set_xticks(centres[present], labels, rotation=45 if crowded else 0)
    axes.set_yticks(centres[present], labels)


def clustered_layout(sizes: Ints) -> Floats:
    """Each block as an evenly filled disc, side by side; positions (n, 2) in block order."""
    discs, left = [], 0.0
    for size in sizes[sizes > 0]:
        radius, index = np.sqrt(size / sizes.sum()), np.arange(size)
        turn = np.exp(1j * np.pi * (3 - np.sqrt(5)) * index)
        discs.append(left + radius + radius * np.sqrt((index + 0.5) / size) * turn)
        left += 2 * radius + 0.25
    points = np.concatenate(discs)
    return np.column_stack([points.real, points.imag])


def network_picture(
    axes: Any, positions: Floats, edges: Ints, types: list[str], actions: Any = None
) -> None:
    """Colour shows the type. With `actions`, agents playing 0 are hollow."""
    alpha = float(np.clip(60 / max(len(edges), 1), 0.08, 0.6))
    axes.add_collection(LineCollection(list(positions[edges]), colors="0.4", lw=0.6, alpha=alpha))
    size, names = float(np.clip(6000 / len(positions), 12, 70)), np.array(types)
    for name in dict.fromkeys(types):
        colour = TYPE_COLOURS.get(name, PALETTE[2])
        groups = [(name, names == name, colour)]
        if actions is not None:
            groups = [
                (f"{name}, stag", (names == name) & (actions == 1), colour),
                (f"{name}, hare", (names == name) & (actions == 0), "white"),
            ]
        for label, chosen, face in groups:
            look = {"facecolors": [face], "edgecolors": [colour], "zorder": 2}
            axes.scatter(*positions[chosen].T, s=size, label=literal(label), **look)
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
