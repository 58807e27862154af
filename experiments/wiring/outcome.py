"""Measuring a wiring, and what `wire` reports of it."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from abm import Network
from experiments.comparing.measuring import Settings, measure
from experiments.estimates import Estimate
from experiments.figures.notebook import decimals_for, html_table
from experiments.runs.reporting import Reporter
from experiments.sources.network_source import TOLERATED
from experiments.sources.network_theory import NetworkAnalysis, exact_or_none
from experiments.wiring.local import History
from experiments.wiring.problem import Problem
from meanfield.internal import (
    WITH_LOOPS,
    Aim,
    Floats,
    Ints,
    all_tie,
    objective_at,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXACT_CHAIN = "exact chain"
_ROUNDING = 1e-9  # exact values that differ by less than this are equal


@dataclass(frozen=True, eq=False, repr=False)
class Wiring:
    """A wired network and what it achieves.

    Attributes:
        after: its adoption, with the 95% interval from `ci_low` to `ci_high`.
        before: that of the network that was given; None from scratch.
        gain: the change in the `objective`, from `gain_ci_low` to `gain_ci_high`. `note` says if it
            is in doubt, if agents ended below their start, or if the machines are one random draw.
        measured_by: the exact chain up to 16 agents; beyond, fresh runs that the search never saw.
        added: the new links under your labels, the most useful first; `removed` likewise.
        predicted_gains: by pairs, after each change; long lists are interpolated between up to 100
            points. They are NaN if the prediction is withheld, or is 0.005 off the measured gain.
        worst_off: the row of the agent who does worst; `isolated` counts those with no link.
        ceiling: if asked for, a proven bound on the objective of any such network.
        history: if the agents rewired themselves, the `adoption` at some `times`, and `networks`.
        agents: a frame of each agent before and after.
        network: the result for the model; `graph` is the same for NetworkX.
        n: the number of agents. `edges`, `payoff_scale` and `seed` say what else was used.
    """

    n: int
    edges: int
    before: float | None
    after: float
    ci_low: float
    ci_high: float
    gain: float | None
    gain_ci_low: float | None
    gain_ci_high: float | None
    objective: str
    added: list[tuple[Hashable, Hashable]]
    removed: list[tuple[Hashable, Hashable]]
    predicted_gains: list[float]
    worst_off: dict[str, Any]
    isolated: int
    measured_by: str
    payoff_scale: float
    seed: int
    note: str
    agents: pd.DataFrame
    network: Network
    ceiling: float | None = None
    history: History | None = None

    def __repr__(self) -> str:
        return f"<Wiring of {self.n:,} agents and {self.edges:,} links: adoption {self.after:.5g}>"

    def _repr_html_(self) -> str:
        decimals = decimals_for(self.ci_low, self.ci_high, at_least=5)

        def interval(low: float | None, high: float | None) -> str:
            if self.measured_by == EXACT_CHAIN:
                return "none, since the value is exact"
            if low == high:
                return "none, since there is no noise in this value"
            return f"{low:.{decimals}f} to {high:.{decimals}f}"

        rows: list[tuple[str, object]] = [
            ("adoption", f"{self.after:.{decimals}f}"),
            ("95% interval", interval(self.ci_low, self.ci_high)),
        ]
        if self.before is not None:
            rows += [
                ("before", f"{self.before:.{decimals}f}"),
                ("gain", f"{self.gain:+.{decimals}f}"),
                ("95% interval of the gain", interval(self.gain_ci_low, self.gain_ci_high)),
            ]
            for name, links in (("added", self.added), ("removed", self.removed)):
                more = f" and {len(links) - 3:,} more" * (len(links) > 3)
                rows.append(
                    (name, (", ".join(f"{i} – {j}" for i, j in links[:3]) or "none") + more)
                )
        rows += [("ceiling", self.ceiling)] * (self.ceiling is not None)
        rows += [("worst off", self.worst_off["node"]), ("with no link", self.isolated)]
        return html_table(f"{self.n:,} agents, {self.edges:,} links", [], rows, self.note)

    def figure(self) -> "Figure":
        """Return the figure of the network, and of how it came about."""
        from experiments.figures.style import unsaved
        from experiments.figures.wiring import draw_wiring

        return unsaved(lambda path: draw_wiring(path, self))

    @cached_property
    def graph(self) -> "nx.Graph[Hashable]":
        """The result as a NetworkX graph, under the labels that were given."""
        return self.network.to_networkx()


class Value(NamedTuple):
    adoption: Estimate
    by_agent: Floats
    method: str
    doubt: str
    analysis: NetworkAnalysis


def doubt_of(before: Value | None, after: Value) -> str:
    return after.doubt or (before.doubt if before else "")


def value_of(network: Network, settings: Settings, reporter: Reporter) -> Value:
    analysis = NetworkAnalysis(network, settings.theta, settings.initial)
    if law := exact_or_none(network, settings.theta, reporter.notice):
        exact = Estimate(law.mean, law.mean, law.mean)
        return Value(exact, law.by_agent, EXACT_CHAIN, "", analysis)
    measured = measure(analysis, settings, reporter)
    return Value(measured.best, measured.by_agent, "fresh runs", measured.burn_in.warning, analysis)


def outcome(
    old: Network,
    new: Network,
    problem: Problem,
    changes: tuple[Ints, Ints, Floats],
    before: Value | None,
    after: Value,
    settings: Settings,
    local_start: Value | None,
) -> Wiring:
    """`local_start` is the value of the network that agents who rewired themselves began with."""
    removed, added = (
        [(new.nodes[i], new.nodes[j]) for i, j in problem.ends(links).tolist()]
        for links in changes[:2]
    )
    theta, degrees = settings.theta, new.arrays.degree.astype(np.int64)
    sign = Aim.at(theta).sign
    columns = {
        "node": pd.Series(list(new.nodes), dtype=object),
        "type": [new.block_types[k] for k in new.blocks.tolist()],
        "degree_before": old.arrays.degree.astype(np.int64),
        "degree": degrees,
        "adoption_before": before.by_agent if before else np.nan,
        "adoption": after.by_agent,
    }
    agents = pd.DataFrame(columns)
    gain: Sequence[float | None] = (None, None, None)
    remarks, predicted = [doubt_of(before, after)], changes[2].tolist()
    if all_tie(new.behaviour, theta):
        remarks.append("theta is 1/2, so all networks tie")
    shortfall = _shortfall(*_gain_between(local_start, after, sign)) if local_start else ""
    remarks.append(shortfall)
    if before:
        change, reach = _gain_between(before, after, sign)
        if not shortfall:
            remarks.append(_verdict(change, reach, bool(added or removed)))
        if predicted and (why := _against(predicted[-1], change, reach, before, after)):
            predicted = [math.nan] * len(predicted)
            remarks.append(f"no gains are predicted: {why}")
        gain = (change, change - reach, change + reach)
    return Wiring(
        n=new.n,
        edges=int(degrees.sum()) // 2,
        before=before.adoption.mean if before else None,
        after=after.adoption.mean,
        ci_low=after.adoption.low,
        ci_high=after.adoption.high,
        gain=gain[0],
        gain_ci_low=gain[1],
        gain_ci_high=gain[2],
        objective=objective_at(theta, new.behaviour),
        added=added,
        removed=removed,
        predicted_gains=predicted,
        worst_off={
            str(k): v
            for k, v in agents.iloc[int((sign * after.by_agent).argmin())].to_dict().items()
        },
        isolated=int((degrees == 0).sum()),
        measured_by=after.method,
        payoff_scale=new.payoff_scale,
        seed=settings.seed,
        note="; ".join(filter(None, remarks)),
        agents=agents,
        network=new,
    )


def _gain_between(before: Value, after: Value, sign: int) -> tuple[float, float]:
    """Return the gain in the objective, and half the width of its 95% interval."""
    if before is after:
        return 0.0, 0.0
    half_widths = ((value.adoption.high - value.adoption.low) / 2 for value in (before, after))
    return sign * (after.adoption.mean - before.adoption.mean), math.hypot(*half_widths)


def _shortfall(gain: float, noise: float) -> str:
    """Say so if agents who rewired themselves ended with a worse network than they began with."""
    if gain > -_ROUNDING:
        return ""
    remark = f"the agents ended below their start, by {-gain:.2g}"
    if -gain <= noise:
        return f"{remark}, which is within the noise"
    return f"{remark}: the network that they began with is better than this one"


def _against(predicted: float, measured: float, noise: float, before: Value, after: Value) -> str:
    """The theory's own guards come first; what was measured is the last line of defence."""
    if why := before.analysis.prediction.reason or after.analysis.prediction.reason:
        return why
    off = abs(predicted - measured)
    return f"the theory is {off:.3f} off" if off > TOLERATED[WITH_LOOPS] + 2 * noise else ""


def _verdict(gain: float, noise: float, any_change: bool) -> str:
    if not any_change:
        return "no change was found that helps"
    if abs(gain) <= max(noise, _ROUNDING):
        return "the gain is within the noise"
    return "the changes that were asked for cost more than they gain" if gain < 0 else ""
