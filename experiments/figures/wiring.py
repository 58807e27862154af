"""A network before and after rewiring, and the gain against the number of changes."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from experiments.figures.graphons import network_picture
from experiments.figures.style import (
    PALETTE,
    SIMULATED,
    THEORY,
    figure_at,
    footnote_on_draws,
    intervals,
    legend_below,
    literal,
    type_palette,
)
from meanfield.internal import Ints

_DRAWN_UP_TO, _LABELLED_UP_TO, _PIXELS = 120, 40, 250


def draw_wiring(path: Path, result: Any) -> None:
    """`result` is what `wire` returns."""
    if result.history:
        return _draw_history(path, result)
    network, scratch = result.network, result.before is None
    after = set(map(tuple, network.edges().tolist()))
    added, removed = (
        {tuple(map(network.index_of, link)) for link in ([] if scratch else links)}
        for links in (result.added, result.removed)
    )
    pictures = [("After", after, added, "added", result.after)]
    if not scratch:
        pictures.insert(0, ("Before", after - added | removed, removed, "removed", result.before))
    with figure_at(path, 4.6 * (len(pictures) + 1), 4.8) as figure:
        footnote_on_draws(figure, [result.note])
        *panels, last = figure.subplots(1, len(pictures) + 1)
        draw = _drawing if network.n <= _DRAWN_UP_TO else _matrix
        for axes, (title, links, marked, how, adoption) in zip(panels, pictures, strict=True):
            draw(axes, result.agents, _as_array(links), _as_array(marked), how)
            axes.set_title(f"{'The network' if scratch else title}: adoption {adoption:.4f}")
        if scratch:
            _by_degree(last, result.agents)
        else:
            _gains(last, result)


def _draw_history(path: Path, result: Any) -> None:
    history = result.history
    with figure_at(path, 12, 6.8) as figure:
        above, below = np.ravel(figure.subfigures(2, 1, squeeze=False))
        panels = above.subplots(1, len(history.networks))
        for axes, (time, links) in zip(panels, history.networks.items(), strict=True):
            _matrix(axes, result.agents, links, links[:0], "")
            axes.set(title=f"Links at time {time:,.0f}", xlabel="")
        above.supxlabel("agents, by type and then by final degree", size="medium")
        axes = below.subplots()
        times, adoption = history.times[1:], history.adoption[1:]
        axes.plot(times, adoption, color=SIMULATED, alpha=0.3, label="while agents rewire")
        means = (values.reshape(-1, 10).mean(axis=1) for values in (times, adoption))
        axes.plot(*means, "o-", color=SIMULATED, ms=4, label="its mean over ten looks")
        axes.axhline(
            result.after, color=THEORY, ls="--", label=f"the final network, by {result.measured_by}"
        )
        if result.before is not None:
            axes.axhline(result.before, color="0.4", ls=":", label="the given network")
        axes.set(xlabel="time", ylabel="adoption")
        legend_below(axes, columns=4)


def _as_array(links: Collection[Any]) -> Ints:
    return np.array(sorted(links), np.int64).reshape(-1, 2)


def _places(agents: Any) -> Ints:
    """By type and then by degree afterwards, the same in both pictures."""
    return np.argsort(np.lexsort((-agents["degree"], agents["type"].factorize(sort=True)[0])))


def _drawing(axes: Any, agents: Any, links: Ints, marked: Ints, how: str) -> None:
    angles = 2 * np.pi * (_places(agents) + 0.5) / len(agents) + np.pi / 2
    positions = np.column_stack([np.cos(angles), np.sin(angles)])
    if len(marked):
        colour = PALETTE[2] if how == "added" else THEORY
        width = 1.6 if len(marked) < 30 else 0.6
        axes.add_collection(
            LineCollection(list(positions[marked]), color=colour, lw=width, label=how)
        )
    network_picture(axes, positions, links, agents["type"].tolist())
    for node, (x, y) in zip(
        agents["node"] if len(agents) <= _LABELLED_UP_TO else (), positions, strict=False
    ):
        turn = np.degrees(np.arctan2(y, x)) + 180 * (x < 0)
        look = {"ha": "right" if x < 0 else "left", "va": "center", "rotation_mode": "anchor"}
        axes.text(1.07 * x, 1.07 * y, literal(str(node)[:12]), rotation=turn, size=7, **look)
    axes.set(xlim=(-1.45, 1.45), ylim=(-1.45, 1.45))


def _matrix(axes: Any, agents: Any, links: Ints, marked: Ints, how: str) -> None:
    n, places = len(agents), _places(agents)
    both = places[np.vstack([links, links[:, ::-1]])]
    counts = np.histogram2d(both[:, 0], both[:, 1], np.linspace(0, n, min(n, _PIXELS) + 1))[0]
    axes.imshow(np.sqrt(counts), cmap="Blues", extent=(0, n, n, 0))
    if 0 < len(marked) <= 1000:
        colour = PALETTE[2] if how == "added" else THEORY
        axes.scatter(
            *places[marked].T + 0.5, s=8, color=colour, linewidths=0, label=how, clip_on=False
        )
        legend_below(axes)
    axes.set_xlabel("agents, by type and then by degree afterwards")


def _gains(axes: Any, result: Any) -> None:
    steps = len(result.predicted_gains)
    label = "predicted" if np.isfinite(result.predicted_gains).all() else "not predicted"
    axes.plot(range(steps + 1), [0, *result.predicted_gains], ".-", color=THEORY, label=label)
    measured = (
        np.array([value]) for value in (result.gain, result.gain_ci_low, result.gain_ci_high)
    )
    intervals(axes, [steps], *measured, color=SIMULATED, markersize=6, label=result.measured_by)
    axes.set(xlabel="changes made", ylabel="gain", title="Gain after each change")
    axes.locator_params(axis="x", integer=True)
    axes.legend()


def _by_degree(axes: Any, agents: Any) -> None:
    for name, colour in type_palette(agents["type"]).items():
        rows = agents[agents["type"] == name]
        axes.scatter(rows["degree"], rows["adoption"], color=colour, s=18, label=literal(name))
    axes.set(xlabel="degree", ylabel="adoption", title="Each agent")
    axes.legend()
