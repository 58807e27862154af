"""Good networks to begin a search from, each with exactly the links allowed."""

import math

import numpy as np

import meanfield
from experiments.wiring.problem import Problem
from meanfield import Population
from meanfield.internal import Ints, checks

_MOST_TYPES, _SHAPES = 4, 10


def starts(problem: Problem, links: int) -> list[Ints]:
    # Those who play stag most readily among typical neighbours.
    agents, degree = problem.agents, np.full(problem.n, 2 * links / problem.n)
    keenness = problem.slope + agents.bias(problem.theta, degree) / max(degree[0], 1) / (
        0.75 - problem.theta
    )
    order = np.argsort(-keenness, kind="stable")
    found = [_rounded(problem, name, links) for name in ("refined", "sbm")]
    fewest = math.ceil((1 + math.sqrt(1 + 8 * links)) / 2)
    sizes = np.unique(np.linspace(min(fewest, problem.n), problem.n, _SHAPES).round().astype(int))
    hubs = np.arange(math.ceil(links / problem.n))
    # The sharpest agents in the core; or dull hubs, whom their many links make sharp enough.
    for ranking in (order, np.concatenate([order[::-1][hubs], order[: problem.n - len(hubs)]])):
        found += [_nested(problem, ranking, links, int(size)) for size in sizes]
    if problem.constrained:
        found.append(_even(problem, order, links))
    return list({start.tobytes(): start for start in found if len(start) == links}.values())


def _rounded(problem: Problem, name: str, links: int) -> Ints:
    """A design's likeliest pairs, with those of a partly filled block spread evenly."""
    n = problem.n
    first, kind = problem.agents.kinds(np.zeros(n, np.int64))
    if len(first) > _MOST_TYPES:
        kind = problem.agents.by_commitment(np.argsort(np.argsort(kind)) * _MOST_TYPES // n)
    sizes = np.bincount(kind)
    beta = np.minimum(n * np.bincount(kind, problem.slope) / sizes, checks.MAX_BETA)
    traits = problem.agents.averaged(kind, problem.theta).listed()
    population = Population(sizes / n, beta, [str(k) for k in range(len(sizes))], **traits)
    density = min(2 * links / n / (n - 1), 1)
    graphon = meanfield.design(name, density, problem.theta, population).graphon
    block, owners = np.zeros(n, np.int64), np.array(graphon.types).astype(int)
    for k, size in enumerate(sizes):
        own = np.flatnonzero(owners == k)
        ends = np.round(np.cumsum(graphon.masses[own]) * n)[:-1]
        block[kind == k] = own[np.searchsorted(ends, np.arange(size), side="right")]
    first, second = np.triu_indices(n, 1)
    block_size_effect = ((first + second) * (math.sqrt(5) - 1) / 2 % 1 + 0.01) / 1.02
    chosen = np.argsort(
        -graphon.weights[block[first], block[second]] / block_size_effect + block_size_effect * 1e-9
    )[:links]
    return np.sort(problem.code(first[chosen], second[chosen]))


def _nested(problem: Problem, order: Ints, links: int, size: int) -> Ints:
    """Among the first `size` agents, each in turn is linked to all whom the bounds allow."""
    n, degrees = problem.n, np.zeros(problem.n, np.int64)
    linked, left = np.eye(n, dtype=bool), links

    def link(agent: int, among: Ints, most: int) -> None:
        nonlocal left
        free = among[~linked[agent, among] & (degrees[among] < problem.max_degree)]
        partners = free[: max(min(most, left, problem.max_degree - degrees[agent]), 0)]
        linked[agent, partners] = linked[partners, agent] = True
        degrees[partners] += 1
        degrees[agent] += len(partners)
        left -= len(partners)

    for agent in range(1, n if problem.connected else 0):
        link(agent, np.arange(agent), 1)
    for agent in range(n - 1, -1, -1) if problem.min_degree else ():
        link(agent, np.arange(n), problem.min_degree - degrees[agent])
    for reach in (size, n):
        for agent in range(reach if left else 0):
            link(agent, np.arange(reach), n)
    first, second = np.nonzero(np.triu(linked, 1))
    return np.sort(problem.code(order[first], order[second]))


def _even(problem: Problem, order: Ints, links: int) -> Ints:
    """Degrees within one of each other, and connected from n - 1 links on: it meets any bounds.

    The pairs are taken as in a round-robin tournament, whose first two rounds form one ring.
    """
    last = problem.n - 1
    first, second = np.triu_indices(problem.n, 1)
    rounds = (first + np.where(second == last, first, second)) % last
    # Of an odd number, the last agent sits out one round and plays first in the next.
    chosen = np.lexsort((second != last, rounds ^ problem.n % 2))[:links]
    return np.sort(problem.code(order[first[chosen]], order[second[chosen]]))
