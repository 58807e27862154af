"""How well the mean field describes a given network, and how much better it could be wired."""

import math
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import meanfield
from abm.clocks import Schedule
from abm.compiled import kernel_of
from abm.exact import MAX_EXACT, exact_law
from abm.monitor import Monitor
from abm.network import UNNAMED_TYPE, Network
from abm.replicates import run_replicates
from experiments import theory
from experiments.reporting import Reporter, seed_or_drawn
from experiments.statistics import estimate
from experiments.studies.pools import worker_count
from experiments.studies.spec import DEFAULT_HORIZON, MAX_RUNS
from meanfield import checks
from meanfield.checks import Floats, InputError, Ints
from meanfield.cut_norm import CutNorm, cut_norm
from meanfield.designs import DESIGNS, MAX_TYPES
from meanfield.graphon import BlockGraphon, Population
from meanfield.on_graph import GraphState, graph_steady_state
from meanfield.relaxation import LEFTOVER, decay_time

_MOST_BETA_BLOCKS = 8
_SPARSE_BELOW = 0.05
_SHORTEST_HORIZON = 10
_BUDGET_SECONDS, _FEWEST_REPLICATES, _MOST_REPLICATES = 6.0, 4, 1000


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


@dataclass(frozen=True)
class Settings:
    theta: float
    design: str
    initial: float
    replicates: int | None
    horizon: float | None
    burn_in: float | None
    seed: int
    workers: int

    def __post_init__(self) -> None:
        checks.share("theta", self.theta)
        checks.choice("design", self.design, DESIGNS)
        checks.share("initial", self.initial)
        Schedule.checked(2, self.burn_in or 0, 1 if self.horizon is None else self.horizon)
        if self.replicates is not None:
            checks.whole("replicates", self.replicates, 1, MAX_RUNS)


def compare(
    graph: Any,
    *,
    theta: float = 0.3,
    beta_human: float = 2.0,
    beta_machine: float = 3.99,
    human_share: float | None = None,
    payoff_scale: float | str = "n",
    design: str = "sbm",
    graphon: BlockGraphon | None = None,
    initial: float = 0.5,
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
    from experiments.networks.assembly import assemble
    from experiments.networks.contents import from_networkx

    reporter, seed = Reporter(), seed_or_drawn(seed)
    settings = Settings(
        theta, design, initial, replicates, horizon, burn_in, seed, worker_count(workers)
    )
    pair = Population.humans_and_machines(0.5, beta_human, beta_machine)
    network, blocks = assemble(
        from_networkx(graph), None, pair, human_share, payoff_scale, seed, reporter.notice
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
    labels, fitted = _fit_blocks(network, adjacency, reporter)
    reference = (labels, fitted.weights)
    if given is not None:
        reference = (_match_blocks(network, given, given_blocks), given.weights)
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

    schedule, count = _effort(network, _burn_in(n, on_graph, settings, reporter), settings)
    adoptions, by_agent = _simulate(network, schedule, count, settings, reporter)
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


def _fit_blocks(network: Network, adjacency: Any, reporter: Reporter) -> tuple[Ints, BlockGraphon]:
    """One block a type; a weight is the links between two blocks over their possible pairs."""
    beta, names = network.beta, list(dict.fromkeys(network.block_types))
    if names == [UNNAMED_TYPE] and len(network.block_beta) > 1:
        groups = beta
        if len(network.block_beta) > _MOST_BETA_BLOCKS:
            cuts = np.quantile(beta, np.linspace(0, 1, _MOST_BETA_BLOCKS + 1)[1:-1])
            groups = np.searchsorted(cuts, beta).astype(np.float64)
        labels = np.unique(groups, return_inverse=True)[1]
        names = [f"type {k + 1}" for k in range(labels.max() + 1)]
    else:
        checks.whole("the number of node types", len(names), 1, MAX_TYPES)
        labels = np.array([names.index(name) for name in network.block_types])[network.blocks]
    size, sizes = len(names), np.bincount(labels)
    if len(network.block_beta) > size:
        reporter.notice(f"beta varies within the {size} fitted blocks, so each takes its mean")
    rows, columns = adjacency.nonzero()
    links = np.bincount(labels[rows] * size + labels[columns], minlength=size**2).reshape(size, -1)
    pairs = np.maximum(np.outer(sizes, sizes) - np.diag(sizes), 1)
    means = (
        np.bincount(labels, beta) / sizes if len(network.block_beta) > size else network.block_beta
    )
    return labels, BlockGraphon(sizes / network.n, means, links / pairs, names)


def _match_blocks(network: Network, given: BlockGraphon, blocks: Ints | None) -> Ints:
    if blocks is not None:
        if blocks.max() >= given.blocks:
            raise InputError(
                f"a node is in block {blocks.max()}, but the graphon's run from 0 to "
                f"{given.blocks - 1}"
            )
        return blocks
    for ours, theirs in (
        (network.block_types, given.types),
        (network.block_beta.tolist(), given.beta.tolist()),
    ):
        if all(theirs.count(value) == 1 for value in ours):
            return np.array([theirs.index(value) for value in ours])[network.blocks]
    raise InputError(
        "neither type nor beta says which block of the graphon each node is in; "
        "give the nodes a column 'block', counting from 0"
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


def _effort(network: Network, burn_in: float, settings: Settings) -> tuple[Schedule, int]:
    """The schedule and the number of replicates; a few seconds' worth, unless they are given."""
    time_units = _BUDGET_SECONDS / (1e-9 * network.n * kernel_of(network, settings.theta).cost)
    affordable = round(time_units / _FEWEST_REPLICATES - burn_in)
    horizon = settings.horizon or min(max(affordable, _SHORTEST_HORIZON), DEFAULT_HORIZON)
    schedule = Schedule.checked(network.n, burn_in, horizon)
    count = int(np.clip(time_units / schedule.length, _FEWEST_REPLICATES, _MOST_REPLICATES))
    return schedule, int(settings.replicates or count)


def _simulate(
    network: Network, schedule: Schedule, count: int, settings: Settings, reporter: Reporter
) -> tuple[Floats, Floats]:
    """Each replicate's adoption, and each agent's over all of them."""
    from abm.model import StagHuntModel

    model = StagHuntModel(
        network, theta=settings.theta, initial=settings.initial, rng=settings.seed
    )
    revisions = network.n * schedule.length
    share = math.ceil(count / settings.workers)
    stride = max(250_000 // len(schedule.times) // math.ceil(network.n / 1000), 1)

    def work(indices: range, monitor: Monitor) -> tuple[Floats, Ints]:
        tallies = np.zeros(network.n, np.int64)
        adoptions = [
            run_replicates(
                model, indices[k : k + stride], schedule, monitor, tallies=tallies
            ).adoption
            for k in range(0, len(indices), stride)
        ]
        return np.concatenate(adoptions), tallies

    jobs = {range(count)[first : first + share]: Monitor() for first in range(0, count, share)}
    threads = ThreadPoolExecutor(len(jobs))
    try:
        futures = [threads.submit(work, *job) for job in jobs.items()]
        while wait(futures, timeout=0.1).not_done:
            done = sum(monitor.revisions for monitor in jobs.values())
            reporter.progress(
                "Simulating" if done else "Starting the engine", done, count * revisions
            )
    finally:
        for monitor in jobs.values():
            monitor.stop()
        threads.shutdown(wait=False)
    adoptions, tallies = zip(*(future.result() for future in futures), strict=True)
    return np.concatenate(adoptions), np.sum(tallies, axis=0) / (count * schedule.records)
