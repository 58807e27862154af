"""`wire`: search for a better network, then measure it afresh."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import networkx as nx
import numpy as np

import meanfield
from abm import Network
from abm.importing.labelled import LabelledGraph
from abm.internal import MAX_EXACT, from_labelled, resolve_payoff_scale, with_links
from abm.parameters.checking import checked_parameters, given_keywords
from abm.parameters.table import Parameters
from experiments.comparing.block_fit import rescaled
from experiments.comparing.given_network import load_given_network
from experiments.comparing.measuring import Settings
from experiments.formats.text import warn
from experiments.runs.reporting import Reporter, seed_or_drawn
from experiments.runs.workers import worker_count
from experiments.sources.network_theory import NetworkAnalysis
from experiments.wiring.enumeration import all_choices, best_of
from experiments.wiring.local import self_organised
from experiments.wiring.outcome import Value, Wiring, doubt_of, outcome, value_of
from experiments.wiring.problem import Problem
from experiments.wiring.request import Request, links_from
from experiments.wiring.search import Search
from experiments.wiring.strategy import effort_for, finalists, in_order
from meanfield import BlockGraphon, InputError, Population
from meanfield.internal import (
    Aim,
    Ints,
    all_tie,
    checks,
    defaults,
    explains_unknown_keywords,
    require_paper_agents,
)

_MEASURED_FINALISTS, _LOOPED_UP_TO = 4, 300
_MOST_BETAS = 200


@explains_unknown_keywords
def wire(
    graph: "nx.Graph[Any] | str | os.PathLike[str] | None" = None,
    *,
    n: int | None = None,
    links: int | None = None,
    rho: float | None = None,
    moves: int | None = None,
    add: int | None = None,
    remove: int | None = None,
    min_degree: int | None = None,
    max_degree: int | None = None,
    keep_connected: bool = False,
    local: bool = False,
    ceiling: bool = False,
    theta: float = defaults.THETA,
    beta_human: float = defaults.BETA_HUMAN,
    beta_machine: float = defaults.BETA_MACHINE,
    human_share: float | None = None,
    theta_machine: float | None = None,
    rate_machine: float | None = None,
    machines_always: str | None = None,
    placement: str = defaults.PLACEMENT,
    payoff_scale: float | str = defaults.PAYOFF_SCALE,
    initial: float | Sequence[float] = defaults.INITIAL,
    seed: int | None = None,
    workers: int | None = None,
) -> Wiring:
    """Find a good network of n agents and so many links, or the changes that most help yours.

    The aim is that of `meanfield.design`: the most stag if θ < ½, and the most hare if θ > ½.

    Args:
        graph: a NetworkX graph whose nodes have a `type` ("human" or "machine") or a `beta`,
            or the name of a network file.
            Without one, agents are wired from scratch.
        n: from scratch, the number of agents.
        links: from scratch, the number of links.
        rho: the share of all pairs to link, in place of `links`.
        moves: move at most this many links of the graph. By default, any number.
        add: add this many links instead.
        remove: remove this many instead, at the least loss.
        min_degree: everyone has at least this many links.
        max_degree: no one has more.
        keep_connected: the result is in one piece.
        local: let the agents move their own links, as in `abm.RewiringModel`, in place of a search.
        ceiling: also prove how well any network of these agents and links could do.
        theta: the difficulty of the hunt, from 0 to 1.
        beta_human: the rationality of a human without a `beta` of its own.
        beta_machine: the same for a machine.
        human_share: the share of humans; on a graph, types are then dealt.
        theta_machine: the machines' own θ; by default `theta`.
        rate_machine: how often a machine revises, from 0.01 to 100; by default 1, as humans do.
        machines_always: "stag" or "hare", if machines never play anything else.
        placement: which nodes become machines when types are dealt: "random", "hubs", "periphery"
            or "best" (the best found).
        payoff_scale: what payoffs are divided by: "n", "mean-degree" (for sparse networks) or a
            number. A mean degree is that of the graph as given.
        initial: the chance of starting on stag, for all agents or for each type, humans first.
        seed: fixes every random number; by default one is drawn.
        workers: how many threads; by default all cores.

    Returns:
        A `Wiring`: the new `graph`; the links `added` and `removed`, in order; adoption `before`
        and `after` (with `ci_low` and `ci_high`), from the exact chain or from fresh runs; who ends
        `worst_off`; and a `note` if the gain is in doubt or the machines are one random draw.

    Example:
        >>> result = experiments.wire(n=6, links=6, seed=1)
        >>> sorted(degree for _, degree in result.graph.degree)
        [0, 0, 3, 3, 3, 3]
    """
    parameters = checked_parameters(given_keywords(wire, locals(), besides=("rho",)))
    request = Request(moves, add, remove, min_degree, max_degree, keep_connected, local, ceiling)
    seed, total = seed_or_drawn(seed), size_asked(graph is not None, n, links, rho, request)
    settings = Settings(parameters, seed, worker_count(workers))
    if n is not None and total is not None:
        network = unlinked(parameters, n, total)
    else:
        network = load_given_network(graph, parameters, {}, seed, warn).network
    return wire_network(network, total, request, settings, Reporter())


def size_asked(
    has_network: bool, n: int | None, links: int | None, rho: float | None, request: Request
) -> int | None:
    """The number of links to wire from scratch, or None if a network is given."""
    if has_network:
        for name in (k for k, v in {"n": n, "links": links, "rho": rho}.items() if v is not None):
            raise InputError(f"{name} has no effect when a network is given; leave it out")
        return None
    if n is None:
        raise InputError(
            "give a network to improve, or the numbers of agents and links (--n, --links)"
        )
    for name in request.changes:
        raise InputError(f"{name} needs a network to start from")
    return links_from(n, links, rho)


def unlinked(parameters: Parameters, n: int, links: int) -> Network:
    if parameters.placement != defaults.PLACEMENT:
        raise InputError("placement needs a network to place machines in")
    n, population = checks.agent_count(n), parameters.population
    sizes = BlockGraphon(population.masses, population.beta, np.zeros((2, 2))).sizes(n)
    graph = LabelledGraph(
        range(n), np.zeros((0, 2), np.int64), np.repeat(population.types, sizes).tolist()
    )
    scale = resolve_payoff_scale(parameters.scale, n, links)
    return from_labelled(graph, population, scale, traits=parameters.traits)


def wire_network(
    network: Network,
    links: int | None,
    request: Request,
    settings: Settings,
    reporter: Reporter,
) -> Wiring:
    """With a number of `links` the network's agents are wired from scratch."""
    problem, scratch = request.problem(network, settings.theta, settings.initial), links is not None
    given = problem.code(*network.edges().T)
    links, allowance = request.allowance(problem, given, links)
    effort, sign = effort_for(network.n, links), Aim.at(settings.theta).sign
    rng = np.random.default_rng([settings.seed, 2])
    search = Search(problem, rng, lambda done: reporter.progress("Searching", done, 1.2 * effort))
    bound, why_not = (
        _ceiling(network, links, settings.theta, reporter) if request.ceiling else (None, "")
    )
    may_stay = not scratch and links == len(given) and not problem.faults(given)
    history, choices = None, None
    if request.local:
        organised, history = self_organised(
            network, problem, links if scratch else None, settings, reporter
        )
        found, may_stay = [organised], False
    else:
        choices = (
            [given]
            if may_stay and all_tie(network.behaviour, settings.theta)
            else all_choices(problem, links, allowance)
        )
        found = (
            finalists(search, links, allowance) if choices is None else best_of(problem, choices)
        )
    if not found and not may_stay:
        raise InputError(
            "no wiring that meets the constraints was found; allow more changes, or loosen them"
        )

    def built(chosen: Ints) -> Network:
        return with_links(network, problem.ends(chosen))

    @cache
    def value(chosen: bytes, use: int) -> Value:
        # Each `use` has runs of its own, so those that are reported have chosen nothing.
        seed = int(np.random.default_rng([settings.seed, 3, use]).integers(2**62))
        fresh = replace(settings, seed=seed, seconds=0.75)
        return value_of(built(np.frombuffer(chosen, np.int64)), fresh, reporter)

    def objective(chosen: Ints, use: int) -> float:
        return sign * value(chosen.tobytes(), use * (network.n > MAX_EXACT)).adoption.mean

    def trusted(chosen: Ints) -> bool:
        return (
            NetworkAnalysis(built(chosen), settings.theta, settings.initial).prediction.adoption
            is not None
        )

    best = (
        _best(problem, found, partial(objective, use=0), trusted, every=choices is not None)
        if found
        else given
    )
    if may_stay and objective(best, 0) <= objective(given, 1) + 1e-12:
        best = given
    changes = in_order(search, given, best) if not scratch else (given, best, np.zeros(0))
    uses = (2, 2 if np.array_equal(best, given) else 3) if network.n > MAX_EXACT else (0, 0)
    before = None if scratch else value(given.tobytes(), uses[0])
    after = value(best.tobytes(), uses[1])
    if doubt := doubt_of(before, after):
        reporter.notice(doubt)
    local_start = None
    if history:
        first_links = np.sort(problem.code(*history.networks[0.0].T))
        unmoved = np.array_equal(first_links, best)
        local_start = after if unmoved else before or value(first_links.tobytes(), uses[0])
    result = outcome(network, built(best), problem, changes, before, after, settings, local_start)
    note = "; ".join(filter(None, (result.note, why_not, network.placement_note)))
    return replace(result, ceiling=bound, history=history, note=note)


def _ceiling(
    network: Network, links: int, theta: float, reporter: Reporter
) -> tuple[float | None, str]:
    """The bound, or why there is none."""
    require_paper_agents(network.behaviour, theta, "the ceiling")
    reporter.progress("Proving the ceiling", 0, 1)
    n, beta = network.n, rescaled(network.beta, network)
    if len(network.behaviour) > _MOST_BETAS:  # raising a β only weakens the proof
        beta = np.maximum(np.ceil(beta / (step := beta.max() / _MOST_BETAS)) * step, beta)
    beta, sizes = np.unique(beta, return_counts=True)
    with warnings.catch_warnings(record=True, action="always") as remarks:
        try:
            rho = min(2 * links / n / (n - 1) * (1 + 1e-15), 1)
            bound = meanfield.ceiling(rho, theta, Population(sizes / n, beta), n=n)
        except InputError as error:
            return None, str(error)
    return bound, "; ".join(str(remark.message) for remark in remarks or ())


def _best(
    problem: Problem,
    found: list[Ints],
    objective: Callable[[Ints], float],
    trusted: Callable[[Ints], bool],
    *,
    every: bool,
) -> Ints:
    """With `every`, the `found` are all that can be best."""
    if every and problem.n <= MAX_EXACT:
        return max(found, key=lambda links: round(objective(links), 12))
    if problem.n > _LOOPED_UP_TO or len(found) == 1:
        return found[0]
    found = sorted(found[:8], key=problem.with_loops, reverse=True)
    if problem.n > MAX_EXACT and trusted(found[0]):
        return found[0]
    return max(found[:_MEASURED_FINALISTS], key=objective)
