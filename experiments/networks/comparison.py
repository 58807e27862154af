"""How well the mean field describes a given network, and how much better it could be wired."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import meanfield
from abm import Network, exact_law
from abm.internal import MAX_EXACT
from experiments.common import theory
from experiments.common.reporting import Reporter, seed_or_drawn
from experiments.common.statistics import estimate
from experiments.common.workers import worker_count
from experiments.formats.networks.assembly import assemble
from experiments.formats.networks.raw import from_networkx
from experiments.networks.fitting import fit_blocks, match_blocks
from experiments.networks.running import Settings, effort, simulate
from meanfield import BlockGraphon, InputError, Population
from meanfield.internal import (
    LEFTOVER,
    CutNorm,
    Floats,
    GraphState,
    Ints,
    checks,
    cut_norm,
    decay_time,
    defaults,
    graph_steady_state,
)

_SPARSE_BELOW = 0.05


@dataclass(frozen=True, eq=False)
class Comparison:
    """Adoption as simulated and as each model predicts it; `agents` has a row a node.

    `cut_norm` is the distance from the given graphon, or else from the fitted one.
    """

    n: int
    edges: int
    simulated: float
    ci_low: float
    ci_high: float
    exact: float | None
    graph_mean_field: float
    block_mean_field: float
    given_mean_field: float | None
    optimal: float
    objective: str
    cut_norm: CutNorm
    fitted_graphon: BlockGraphon
    optimal_graphon: BlockGraphon
    agents: Any
    payoff_scale: float
    replicates: int
    horizon: float
    burn_in: float
    seed: int


def compare(
    graph: Any,
    *,
    theta: float = defaults.THETA,
    beta_human: float = defaults.BETA_HUMAN,
    beta_machine: float = defaults.BETA_MACHINE,
    human_share: float | None = None,
    payoff_scale: float | str = defaults.PAYOFF_SCALE,
    design: str = defaults.DESIGN,
    graphon: BlockGraphon | None = None,
    initial: float = defaults.INITIAL,
    replicates: int | None = None,
    horizon: float | None = None,
    burn_in: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> Comparison:
    """Compare a NetworkX graph, whose nodes have a `type` or a `beta`, with its mean fields.

    Without either, `human_share` of the nodes are made human at random. A `graphon` to measure
    against is matched to the nodes by their `block` attribute, or else by type.
    """
    reporter, seed = Reporter(), seed_or_drawn(seed)
    settings = Settings(
        theta, design, initial, replicates, horizon, burn_in, seed, worker_count(workers)
    )
    population = Population.humans_and_machines(beta_human=beta_human, beta_machine=beta_machine)
    network, blocks = assemble(
        from_networkx(graph), None, population, human_share, payoff_scale, seed, reporter.notice
    )
    return compare_network(network, settings, graphon, blocks, reporter)


def compare_network(
    network: Network,
    settings: Settings,
    given: BlockGraphon | None,
    given_blocks: Ints | None,
    reporter: Reporter,
) -> Comparison:
    n, theta, adjacency = network.n, settings.theta, network.adjacency()
    reporter.progress("Solving the mean fields", 0, 1)
    labels, fitted = fit_blocks(network, adjacency, reporter)
    reference = (labels, fitted.weights)
    if given is not None:
        reference = (match_blocks(network, given, given_blocks), given.weights)
    degree = adjacency.nnz / n
    if degree and degree < _SPARSE_BELOW * network.payoff_scale:
        reporter.notice(
            f"the network is sparse (mean degree {degree:.3g}), so dividing payoffs by "
            f"{network.payoff_scale:.10g} leaves every incentive near zero; "
            "the payoff scale 'mean-degree' (--payoff-scale mean-degree) keeps them of order one"
        )

    def rescaled(beta: Floats) -> Floats:
        # Dividing payoffs by s instead of n is the same as multiplying β by n/s.
        return np.minimum(beta * n / network.payoff_scale, checks.MAX_BETA)

    def limit_of(graphon: BlockGraphon) -> float:
        scaled = BlockGraphon(graphon.masses, rescaled(graphon.beta), graphon.weights)
        return meanfield.steady_state(scaled, theta, settings.initial).J1

    population = Population(fitted.masses, rescaled(fitted.beta), fitted.types)
    best = meanfield.design(settings.design, min(fitted.density, 1), theta, population)
    beta_by_type = dict(zip(fitted.types, fitted.beta, strict=True))
    optimal = BlockGraphon(
        best.graphon.masses,
        [beta_by_type[name] for name in best.graphon.types],
        best.graphon.weights,
        best.graphon.types,
    )
    on_graph = _solve_on_graph(network, adjacency, settings, reporter)
    distance = cut_norm(adjacency, *reference)
    edges, degrees = adjacency.nnz // 2, np.diff(adjacency.indptr)
    del adjacency

    schedule, count = effort(network, _burn_in(n, on_graph, settings, reporter), settings)
    adoptions, by_agent = simulate(network, schedule, count, settings, reporter)
    agents = pd.DataFrame(
        {
            "node": pd.Series(network.nodes, dtype=object),
            "type": pd.Series(network.block_types).array.take(network.blocks),
            "beta": network.beta,
            "degree": degrees,
            "simulated": by_agent,
            "predicted": on_graph.adoption,
        },
        copy=False,
    )
    simulated, exact = estimate(adoptions), None
    if n <= MAX_EXACT:
        reporter.progress("Solving the exact chain", 0, 1)
        try:
            law = exact_law(network, theta)
            exact, agents["exact"] = law.mean, law.by_agent
        except InputError as error:
            reporter.notice(str(error))
    return Comparison(
        n=n,
        edges=edges,
        simulated=simulated.mean,
        ci_low=simulated.low,
        ci_high=simulated.high,
        exact=exact,
        graph_mean_field=float(on_graph.adoption.mean()),
        block_mean_field=limit_of(fitted),
        given_mean_field=None if given is None else limit_of(given),
        optimal=limit_of(optimal),
        objective=best.objective,
        cut_norm=distance,
        fitted_graphon=fitted,
        optimal_graphon=optimal,
        agents=agents,
        payoff_scale=network.payoff_scale,
        replicates=len(adoptions),
        horizon=schedule.horizon,
        burn_in=schedule.burn_in,
        seed=settings.seed,
    )


def _solve_on_graph(
    network: Network, adjacency: Any, settings: Settings, reporter: Reporter
) -> GraphState:
    slope = network.beta / network.payoff_scale
    state = graph_steady_state(adjacency, slope, settings.theta, settings.initial)
    if not state.converged:
        reporter.notice("the mean field on the graph is near a bifurcation and has not settled")
    if (slope * np.diff(adjacency.indptr)).max() > 4:
        low, high = (
            graph_steady_state(adjacency, slope, settings.theta, a).adoption for a in (0, 1)
        )
        if (high - low).mean() > 1e-4:
            reporter.notice(
                f"the mean field on the graph has several steady states, from {low.mean():.4f} to "
                f"{high.mean():.4f}; the figures are for a start at {settings.initial:g}, "
                "runs may end in different states, and an exact value weighs them all"
            )
    return state


def _burn_in(n: int, state: GraphState, settings: Settings, reporter: Reporter) -> float:
    # At an unstable state the rate is that of the escape, and a run must then settle elsewhere.
    advised = decay_time(abs(state.rate), n, n / LEFTOVER)
    if settings.burn_in is None:
        return advised
    if settings.burn_in < decay_time(abs(state.rate), n, n / theory.TOLERATED_LEFTOVER):
        reporter.notice(theory.short_burn_in(settings.burn_in, advised))
    return settings.burn_in
