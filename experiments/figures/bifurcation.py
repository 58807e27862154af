"""Steady states against β, with single runs on top."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import meanfield
from experiments.figures.frames import StudyFrames
from experiments.figures.style import LIMIT, PALETTE, THEORY, figure_at
from meanfield.internal import Floats, SteadyState

_LONGEST_JOIN = 0.25


def draw_bifurcation(path: Path, results: StudyFrames) -> None:
    entries = {case: results.setting(case) for case in results.summary["case"]}
    beta_of = {case: graphon.beta.max() for case, (_, graphon) in entries.items()}
    parameters, sharpest = entries[max(beta_of, key=lambda case: beta_of[case])]
    factors = np.linspace(0, 1, 300 if sharpest.blocks <= 2 else 100)
    columns = [
        meanfield.steady_states(
            replace(sharpest, beta=factor * sharpest.beta),
            parameters["theta"],
        )
        for factor in factors
    ]
    with figure_at(path, 7.5, 4.4) as figure:
        axes, labels = figure.subplots(), {True: "stable state", False: "unstable state"}
        for stable, points in _branches(factors * sharpest.beta.max(), columns):
            style: dict[str, Any] = {
                "ls": "-" if stable else "--",
                "label": labels.pop(stable, None),
            }
            axes.plot(*np.transpose(points), color=LIMIT, linewidth=1.2, **style)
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


def _branches(
    betas: Floats, columns: Sequence[Sequence[SteadyState]]
) -> list[tuple[bool, list[tuple[float, float]]]]:
    """Join each state to its nearest of like stability at the β before."""
    branches: list[tuple[bool, list[tuple[float, float]]]] = []
    before: dict[SteadyState, list[tuple[float, float]]] = {}
    for beta, states in zip(betas.tolist(), columns, strict=True):
        now: dict[SteadyState, list[tuple[float, float]]] = {}
        for old, new in sorted(product(before, states), key=lambda pair: _distance(*pair)):
            free = old in before and new not in now
            if free and old.stable == new.stable and _distance(old, new) < _LONGEST_JOIN:
                now[new] = before.pop(old)
        for new in (state for state in states if state not in now):
            # A new branch sprouts from one that ends here, or meets its twin in a fold.
            kin = [s for s in (*before, *states) if s.stable != new.stable]
            passage_case = min(kin, key=partial(_distance, new), default=None)
            near = (
                passage_case is not None
                and not new.stable
                and _distance(new, passage_case) < _LONGEST_JOIN
            )
            now[new] = [(beta, passage_case.J1)] if passage_case and near else []
            branches.append((new.stable, now[new]))
        for state, points in now.items():
            points.append((beta, state.J1))
        before = now
    return branches


def _distance(first: SteadyState, second: SteadyState) -> float:
    return float(np.abs(first.adoption - second.adoption).max())
