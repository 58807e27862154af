"""Steady states against β, with single runs on top."""

from pathlib import Path

import numpy as np

import meanfield
from experiments.figures.frames import StudyFrames
from experiments.figures.style import LIMIT, PALETTE, THEORY, figure_at
from meanfield import BlockGraphon


def draw_bifurcation(path: Path, results: StudyFrames) -> None:
    entries = {case: results.setting(case) for case in results.summary["case"]}
    beta_of = {case: graphon.beta.max() for case, (_, graphon) in entries.items()}
    parameters, sharpest = entries[max(beta_of, key=lambda case: beta_of[case])]
    points = np.array(
        [
            (factor * sharpest.beta.max(), state.J1, state.stable)
            for factor in np.linspace(0, 1, 300 if sharpest.blocks <= 2 else 100)
            for state in meanfield.steady_states(
                BlockGraphon(sharpest.masses, factor * sharpest.beta, sharpest.weights),
                parameters["theta"],
            )
        ]
    )
    with figure_at(path, 7.5, 4.4) as figure:
        axes = figure.subplots()
        for stable, colour, label in ((1, LIMIT, "stable"), (0, "0.7", "unstable")):
            if (chosen := points[:, 2] == stable).any():
                axes.plot(*points[chosen, :2].T, ".", c=colour, ms=2.5, label=f"{label} state")
        starts = results.runs.groupby("initial", sort=False)
        for k, (start, runs) in enumerate(starts):
            axes.scatter(
                runs["case"].map(beta_of).astype(float),
                runs["adoption"],
                s=34,
                marker="^vos"[k % 4],
                facecolors="none",
                edgecolors=[PALETTE[2 * k]],
                linewidths=0.6,
                label=f"runs from {start}",
            )
        known = results.summary.dropna(subset="predicted")
        if len(known):
            where = known["case"].map(beta_of).astype(float)
            axes.plot(where, known["predicted"], "x", color=THEORY, ms=4, label="$J_1 + c/n$")
        axes.set(xlabel=r"largest rationality $\beta$", ylabel="adoption", ylim=(-0.03, 1.03))
        axes.set_title(rf"$n$ = {parameters['n']:,}, $\theta$ = {parameters['theta']:g}")
        figure.legend(loc="outside right center")
