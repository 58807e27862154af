"""Good networks from which to begin a search (docs/wiring.md, "The search")."""

import math

import numpy as np

import meanfield
from experiments.wiring.problem import Problem
from meanfield import BlockGraphon, Population
from meanfield.internal import Ints, checks

_MOST_TYPES = 4  # more kinds of agent are merged before a graphon is designed for them
_CORE_SIZES = 10
_TYPICAL_ADOPTION = 0.75


def starting_networks(problem: Problem, links: int) -> list[Ints]:
    """Return distinct networks that each have exactly so many links.

    They are rounded designs, nested cores of several sizes and, under constraints, a nearly
    regular network.
    """
    n = problem.n
    found = [_rounded_design(problem, name, links) for name in ("refined", "sbm")]

    # The core is the keenest agents. Or it begins with the least keen, as hubs whose many links
    # make up for their low β.
    keenest_first = _keenest_first(problem, links)
    hub_count = math.ceil(links / n)
    hubs_first = np.concatenate([keenest_first[::-1][:hub_count], keenest_first[: n - hub_count]])
    smallest_core = math.ceil((1 + math.sqrt(1 + 8 * links)) / 2)  # k(k - 1)/2 ≥ links
    core_sizes = np.unique(np.linspace(min(smallest_core, n), n, _CORE_SIZES).round().astype(int))
    for order in (keenest_first, hubs_first):
        found += [_nested_core(problem, order, links, int(size)) for size in core_sizes]

    if problem.constrained:
        found.append(_nearly_regular(problem, keenest_first, links))
    distinct = {start.tobytes(): start for start in found if len(start) == links}
    return list(distinct.values())


def _keenest_first(problem: Problem, links: int) -> Ints:
    """Return the agents in order of how readily they play stag among typical neighbours."""
    mean_degree = 2 * links / problem.n
    bias = problem.agents.bias(problem.theta, np.full(problem.n, mean_degree))
    keenness = problem.slope + bias / max(mean_degree, 1) / (_TYPICAL_ADOPTION - problem.theta)
    return np.argsort(-keenness, kind="stable")


def _rounded_design(problem: Problem, name: str, links: int) -> Ints:
    """Return the likeliest pairs of the named design, spread evenly over partly filled blocks."""
    n = problem.n
    population, type_of = _as_population(problem)
    density = min(2 * links / n / (n - 1), 1)
    graphon = meanfield.design(name, density, problem.theta, population).graphon
    block_of = _assign_blocks(graphon, type_of)

    # Multiples of the golden ratio fill (0, 1) evenly. They stand in for the uniform numbers with
    # which links would be sampled: the pairs whose weight is largest against theirs are linked.
    first, second = np.triu_indices(n, 1)
    thresholds = ((first + second) * (math.sqrt(5) - 1) / 2 % 1 + 0.01) / 1.02
    weights = graphon.weights[block_of[first], block_of[second]]
    tie_breaker = thresholds * 1e-9  # for pairs of weight 0
    chosen = np.argsort(-weights / thresholds + tie_breaker)[:links]
    return np.sort(problem.code(first[chosen], second[chosen]))


def _as_population(problem: Problem) -> tuple[Population, Ints]:
    """Return the agents as a population of a few types, named by number, and each agent's type."""
    n, agents = problem.n, problem.agents
    representatives, type_of = agents.kinds(np.zeros(n, np.int64))
    if len(representatives) > _MOST_TYPES:
        rank = np.argsort(np.argsort(type_of))
        type_of = agents.split_by_commitment(rank * _MOST_TYPES // n)
    sizes = np.bincount(type_of)
    beta = np.minimum(n * np.bincount(type_of, problem.slope) / sizes, checks.MAX_BETA)
    traits = agents.averaged(type_of, problem.theta).keywords()
    names = [str(k) for k in range(len(sizes))]
    return Population(sizes / n, beta, names, **traits), type_of


def _assign_blocks(graphon: BlockGraphon, type_of: Ints) -> Ints:
    """Return each agent's block, where the design may have split a type into several blocks."""
    n = len(type_of)
    block_of = np.zeros(n, np.int64)
    type_of_block = np.array(graphon.types).astype(int)
    for k, size in enumerate(np.bincount(type_of)):
        blocks = np.flatnonzero(type_of_block == k)
        boundaries = np.round(np.cumsum(graphon.masses[blocks]) * n)[:-1]
        block_of[type_of == k] = blocks[np.searchsorted(boundaries, np.arange(size), side="right")]
    return block_of


def _nested_core(problem: Problem, order: Ints, links: int, core_size: int) -> Ints:
    """Return a network in which each agent of a core in turn is linked to all the rest of it.

    The core is the first `core_size` agents in `order`. Links that the constraints call for are
    placed first, and any that the core cannot hold go to the others.
    """
    n = problem.n
    # Until the last line, agents are numbered by their place in `order`.
    degrees = np.zeros(n, np.int64)
    linked = np.eye(n, dtype=bool)
    links_left = links

    def link(agent: int, among: Ints, most: int) -> None:
        """Link the agent to the first of those `among` who have room, to at `most` so many."""
        nonlocal links_left
        available = among[~linked[agent, among] & (degrees[among] < problem.max_degree)]
        count = min(most, links_left, problem.max_degree - degrees[agent])
        partners = available[: max(count, 0)]
        linked[agent, partners] = linked[partners, agent] = True
        degrees[partners] += 1
        degrees[agent] += len(partners)
        links_left -= len(partners)

    if problem.connected:
        for agent in range(1, n):
            link(agent, among=np.arange(agent), most=1)
    if problem.min_degree:
        for agent in reversed(range(n)):
            link(agent, among=np.arange(n), most=problem.min_degree - degrees[agent])
    for size in (core_size, n):
        if links_left:
            for agent in range(size):
                link(agent, among=np.arange(size), most=n)
    first, second = np.nonzero(np.triu(linked, 1))
    return np.sort(problem.code(order[first], order[second]))


def _nearly_regular(problem: Problem, order: Ints, links: int) -> Ints:
    """Return a network whose degrees differ by at most one, connected from n - 1 links on.

    It therefore meets any constraints that can be met. The pairs are taken as in a round-robin
    tournament, whose first two rounds form one ring.
    """
    last = problem.n - 1
    first, second = np.triu_indices(problem.n, 1)
    rounds = (first + np.where(second == last, first, second)) % last
    if problem.n % 2:
        # With odd n the last agent plays only in even rounds. Swapping each with the next makes
        # it sit out one round, and then play first in the following one.
        rounds = rounds ^ 1
    chosen = np.lexsort((second != last, rounds))[:links]
    return np.sort(problem.code(order[first[chosen]], order[second[chosen]]))
