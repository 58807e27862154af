"""`compare`, which shows step by step how well the limit describes a given network.

See docs/networks.md.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from abm.internal import ExactLaw
from abm.parameters.checking import checked_parameters, checked_value, given_keywords
from experiments.comparing.block_fit import sorted_density
from experiments.comparing.given_network import LoadedNetwork, load_given_network
from experiments.comparing.graphon_limits import GraphonLimits, start_text
from experiments.comparing.measuring import Measurement, Settings, measure
from experiments.figures.notebook import as_text, html_table
from experiments.formats.text import warn
from experiments.runs.reporting import Reporter, seed_or_drawn
from experiments.runs.workers import worker_count
from experiments.sources.mean_field_limit import HOW_LONG
from experiments.sources.network_source import BY_PAIRS_ALONE
from experiments.sources.network_theory import NetworkAnalysis, exact_or_none
from experiments.sources.source_loader import Loader
from meanfield import BlockGraphon
from meanfield.internal import (
    PAIRS_ALONE,
    CutNorm,
    Floats,
    GraphPrediction,
    Ints,
    defaults,
    explains_unknown_keywords,
    with_traits,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_PREDICTION = "no prediction: "


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Adoption on one network, as simulated and as each theory gives it.

    Attributes:
        simulated: the mean of the runs, with its 95% interval from `ci_low` to `ci_high`.
        predicted: the theory for this very network, by the method `predicted_by`. It is None where
            it cannot be trusted, and `note` says why.
        exact: the exact chain's mean; None above 16 agents.
        proven_low: with `proven_high`, a proven interval; or None, and `not_proven` says why.
        graph_mean_field: the mean field on this graph.
        estimated_mean_field: J₁ of the `estimated_graphon`, which sees unequal degrees.
        block_mean_field: J₁ of the `fitted_graphon`, which has one block per type.
        given_mean_field: J₁ of your own graphon, if you gave one.
        optimal: J₁ of the `optimal_graphon`, designed for the `objective` at the same density. It
            is a limit, to set against `block_mean_field` only.
        cut_norm: the distance from the fitted or given graphon: `lower`, `upper` and `exact`.
        agents: a frame with one row per node.
        plain: the runs' plain time average, from `plain_ci_low` to `plain_ci_high`. `estimator`
            says whether `simulated` is this or the control variate.
        n: the number of agents. `edges`, `payoff_scale`, `replicates`, `horizon`, `burn_in` and
            `seed` say what else was used.
    """

    n: int
    edges: int
    simulated: float
    ci_low: float
    ci_high: float
    exact: float | None
    predicted: float | None
    graph_mean_field: float
    estimated_mean_field: float
    block_mean_field: float
    given_mean_field: float | None
    optimal: float
    objective: str
    cut_norm: CutNorm
    fitted_graphon: BlockGraphon
    estimated_graphon: BlockGraphon
    optimal_graphon: BlockGraphon
    agents: pd.DataFrame
    sorted_adjacency: Floats
    payoff_scale: float
    predicted_by: str | None
    estimator: str
    plain: float
    plain_ci_low: float
    plain_ci_high: float
    replicates: int
    horizon: float
    burn_in: float
    seed: int
    note: str
    proven_low: float | None
    proven_high: float | None
    not_proven: str

    def __repr__(self) -> str:
        return (
            f"<Comparison of {self.n:,} agents: simulated {as_text(self.simulated)}, "
            f"predicted {as_text(self.predicted)}>"
        )

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object, str]] = [
            *self.steps(),
            ("95% interval", (self.ci_low, self.ci_high), "of the runs"),
        ]
        if self.exact is not None:
            rows.append(("exact", self.exact, "the exact chain"))
        if not self.not_proven:
            rows.append(("proven", (self.proven_low, self.proven_high), ""))
        return html_table(
            f"{self.n:,} agents, {self.edges:,} links", ["", "adoption", ""], rows, self.note
        )

    def figure(self) -> "Figure":
        """Return the figure of the way from the limit to the network, and of each agent."""
        from experiments.figures.comparison import draw_comparison
        from experiments.figures.style import unsaved

        return unsaved(lambda path: draw_comparison(path, self))

    def steps(self) -> list[tuple[str, float, str]]:
        """Return the way from the limit to the network: each stage's name, adoption and meaning."""
        blocks = self.estimated_graphon.blocks
        stages = [
            ("blocks by type", self.block_mean_field, "the limit, from types alone"),
            (
                "estimated graphon",
                self.estimated_mean_field,
                f"+ unequal degrees ({blocks} blocks)",
            ),
            ("this very graph", self.graph_mean_field, "+ who is linked to whom"),
            ("predicted", self.predicted, "+ finite-size fluctuations"),
            ("simulated", self.simulated, "+ what theory misses, and noise"),
        ]
        return [(name, value, meaning) for name, value, meaning in stages if value is not None]


@explains_unknown_keywords
def compare(
    graph: "nx.Graph[Any] | str | os.PathLike[str]",
    *,
    theta: float = defaults.THETA,
    beta_human: float = defaults.BETA_HUMAN,
    beta_machine: float = defaults.BETA_MACHINE,
    human_share: float | None = None,
    theta_machine: float | None = None,
    rate_machine: float | None = None,
    machines_always: str | None = None,
    placement: str = defaults.PLACEMENT,
    payoff_scale: float | str = defaults.PAYOFF_SCALE,
    weighted: bool = False,
    direction: str | None = None,
    design: str = defaults.DESIGN,
    graphon: BlockGraphon | str | os.PathLike[str] | None = None,
    initial: float | Sequence[float] = defaults.INITIAL,
    replicates: int | None = None,
    horizon: float | None = None,
    burn_in: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> Comparison:
    """Simulate your own network, predict it, and set both beside its graphon limits.

    Args:
        graph: a NetworkX graph whose nodes have a `type` ("human" or "machine") or a `beta`,
            or the name of a network file.
        theta: the difficulty of the hunt, from 0 to 1.
        beta_human: the rationality of a human without a `beta` of its own.
        beta_machine: the same for a machine.
        human_share: make this share of the nodes human at random, and the rest machines.
        theta_machine: the machines' own θ; by default `theta`.
        rate_machine: how often a machine revises, from 0.01 to 100; by default 1, as humans do.
        machines_always: "stag" or "hare", if machines never play anything else.
        placement: which nodes become machines when types are dealt: "random", "hubs", "periphery"
            or "best" (the best found).
        payoff_scale: what payoffs are divided by: "n", "mean-degree" (for sparse networks),
            "degree" (each agent's own) or a number.
        weighted: let a link count as much as its weight. Repeated links add up.
        direction: what a link from a to b means: "watches" (a responds to b) or "influences"
            (b responds to a). By default both respond.
        design: the design whose limit at the same density is given as `optimal`.
        graphon: one of your own to measure against, or its file. It is matched to the nodes by
            their `block` attribute, or else by type.
        initial: the chance of starting on stag, for all agents or for each type, humans first.
        replicates: how many runs; by default a few seconds' worth.
        horizon: the time to average over; by default 100, or less on huge networks.
        burn_in: the time to discard first; by default long enough to forget the start.
        seed: fixes every random number; by default one is drawn.
        workers: how many threads; by default all cores.

    Returns:
        A `Comparison`: `simulated` with `ci_low` and `ci_high`, `predicted` (None where it cannot
        be trusted; see `note`), the mean fields, the `estimated_graphon`, and the frame `agents`
        with one row per node.

    Example:
        >>> club = networkx.Graph(list(networkx.karate_club_graph().edges))
        >>> result = experiments.compare(club, human_share=0.5, payoff_scale="mean-degree", seed=1)
        >>> abs(result.predicted - result.simulated) < 0.001
        True
    """
    given = given_keywords(compare, locals(), besides=("design", "graphon"))
    parameters = checked_parameters(given)
    seed = seed_or_drawn(seed)
    settings = Settings(parameters, seed, worker_count(workers), replicates, horizon, burn_in)
    reference = None if graphon is None else Loader(warn).graphon(graphon).graphon
    loaded = load_given_network(graph, parameters, {}, seed, warn)
    return compare_network(loaded, settings, design, reference, Reporter())


def compare_network(
    loaded: LoadedNetwork,
    settings: Settings,
    design: str,
    given: BlockGraphon | None,
    reporter: Reporter,
) -> Comparison:
    """Do the work of `compare`. `given` is a graphon of the user's own to measure against."""
    network = loaded.network
    design = checked_value("design", design)
    if given is not None:
        given = with_traits(given, settings.parameters.traits)

    reporter.progress("Solving the mean fields", 0, 1)
    analysis = NetworkAnalysis(network, settings.theta, settings.initial)
    graphons = GraphonLimits(analysis, given, loaded.blocks, reporter)
    _report_mean_field(analysis, reporter)
    optimal, objective = graphons.best_design(design)
    estimated = graphons.estimate()
    distance = graphons.distance()

    reporter.progress("Predicting", 0, 1)
    _ = analysis.prediction  # this slow step is cached, and belongs under this heading
    measured = measure(analysis, settings, reporter)
    law = exact_or_none(network, settings.theta, reporter.notice)
    prediction = measured.source.checked_prediction(measured.best, measured.burn_in, law)
    _report_doubts(measured, prediction, reporter)

    return Comparison(
        n=network.n,
        edges=analysis.adjacency.nnz // 2,
        simulated=measured.best.mean,
        ci_low=measured.best.low,
        ci_high=measured.best.high,
        exact=law.mean if law else None,
        predicted=None if prediction.adoption is None else float(prediction.adoption.mean()),
        graph_mean_field=float(analysis.mean_field.adoption.mean()),
        estimated_mean_field=estimated.limit,
        block_mean_field=graphons.limit_of(graphons.fitted, "the graphon of blocks by type"),
        given_mean_field=None if given is None else graphons.limit_of(given, "your graphon"),
        optimal=graphons.limit_of(optimal, f"the design {design}"),
        objective=objective,
        cut_norm=distance,
        fitted_graphon=graphons.fitted,
        estimated_graphon=estimated.graphon,
        optimal_graphon=optimal,
        agents=_agent_table(analysis, measured, prediction, law, estimated.blocks),
        sorted_adjacency=sorted_density(analysis.adjacency, estimated.blocks),
        payoff_scale=network.payoff_scale,
        predicted_by=prediction.method,
        estimator=measured.estimator,
        plain=measured.plain.mean,
        plain_ci_low=measured.plain.low,
        plain_ci_high=measured.plain.high,
        replicates=measured.replicates,
        horizon=measured.horizon,
        burn_in=measured.burn_in.time,
        seed=settings.seed,
        note=_note(measured, prediction, network.placement_note),
        proven_low=measured.source.proven.low,
        proven_high=measured.source.proven.high,
        not_proven=measured.source.proven.reason,
    )


def _report_mean_field(analysis: NetworkAnalysis, reporter: Reporter) -> None:
    """Pass on the notices of the analysis, and say so if there are several steady states."""
    for notices in analysis.notices().values():
        for notice in notices:
            if notice:
                reporter.notice(notice)
    if analysis.extremes:
        low, high = (state.adoption.mean() for state in analysis.extremes)
        reporter.notice(
            f"the mean field on the graph has several steady states, from {low:.4f} to "
            f"{high:.4f}; the figures are for a start at {start_text(analysis.initial)}, "
            f"runs may end in different states, and an exact value weighs them all; {HOW_LONG}"
        )


def _report_doubts(measured: Measurement, prediction: GraphPrediction, reporter: Reporter) -> None:
    """Tell the user if the burn-in may be too short, or if the prediction is withheld."""
    if measured.burn_in.warning:
        reporter.notice(measured.burn_in.warning)
    if prediction.reason:
        reporter.notice(_NO_PREDICTION + prediction.reason)


def _note(measured: Measurement, prediction: GraphPrediction, placement_note: str) -> str:
    """Return all that a reader of the figures should know, as one line."""
    remarks = []
    if prediction.method == PAIRS_ALONE:
        remarks.append(BY_PAIRS_ALONE)
    if prediction.reason:
        remarks.append(_NO_PREDICTION + prediction.reason)
    remarks += [measured.burn_in.note, placement_note]
    return "; ".join(remark for remark in remarks if remark)


def _agent_table(
    analysis: NetworkAnalysis,
    measured: Measurement,
    prediction: GraphPrediction,
    law: ExactLaw | None,
    estimated_blocks: Ints,
) -> pd.DataFrame:
    """Return one row per node, with its adoption as simulated and as each theory gives it."""
    network = analysis.network
    columns: dict[str, Any] = {
        "node": pd.Series(list(network.nodes), dtype=object),
        "type": pd.Series(network.block_types).array.take(network.blocks),
        "beta": network.beta,
        "degree": np.diff(analysis.adjacency.indptr),
        "simulated": measured.by_agent,
        "predicted": np.nan if prediction.adoption is None else prediction.adoption,
    }
    if law:
        columns["exact"] = law.by_agent
    columns["graph_mean_field"] = analysis.mean_field.adoption
    columns["estimated_block"] = estimated_blocks
    return pd.DataFrame(columns, copy=False)
