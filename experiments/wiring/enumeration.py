"""Trying every allowed network, where they are few."""

import math
from itertools import combinations, product

import numpy as np
from scipy.special import expit

from abm.internal import MAX_EXACT
from experiments.wiring.problem import Problem, changed, has
from experiments.wiring.search import Allowance
from meanfield.internal import Floats, Ints

_FINALISTS, _STEEPEST = 12, 25.0
# How many networks the exact chain can value in a few seconds: together, and then one by one.
_MOST_TOGETHER = {7: 2500, 8: 400}
_MOST_ONE_BY_ONE = {9: 150, 10: 120, 11: 100, 12: 80, 13: 60, 14: 40, 15: 25, 16: 16}
_MOST_LINKS_VALUED = 30_000


def all_choices(problem: Problem, links: int, allowance: Allowance) -> list[Ints] | None:
    """All that meet the constraints, those nearest to the given first; None if too many."""
    n, given = problem.n, allowance.given
    most = (_MOST_TOGETHER | _MOST_ONE_BY_ONE).get(
        n, math.inf if n < 7 else _MOST_LINKS_VALUED / (links + n)
    )
    absent, surplus, count = n * (n - 1) // 2 - len(given), links - len(given), 0
    removals = range(
        max(-surplus, 0),
        min(allowance.removals, min(allowance.additions, absent) - surplus, len(given)) + 1,
    )
    for gone in removals:
        if min(gone + surplus, absent - gone - surplus) > 20:
            return None
        if (
            count := count + math.comb(len(given), gone) * math.comb(absent, gone + surplus)
        ) > most:
            return None
    pairs = problem.code(*np.triu_indices(n, 1)) if allowance.additions else given
    graphs = [
        changed(given, np.array(out, np.int64), np.array(new, np.int64))
        for gone in removals
        for out, new in product(
            combinations(given.tolist(), gone),
            combinations(pairs[~has(given, pairs)].tolist(), gone + surplus),
        )
    ]
    graphs.sort(key=lambda graph: (allowance.used(graph), graph.tolist()))
    return [graph for graph in graphs if not (problem.constrained and problem.faults(graph))]


def best_of(problem: Problem, graphs: list[Ints]) -> list[Ints]:
    """The best few of distinct value, for the careful exact chain, or runs, to choose among."""
    n = problem.n
    if not graphs or max(_MOST_TOGETHER) < n <= MAX_EXACT:
        return graphs
    if n > MAX_EXACT:
        values = np.array([valued.value for valued in problem.valued(graphs)])
    else:
        ends, adjacency = problem.ends(np.array(graphs)), np.zeros((len(graphs), n, n))
        adjacency[np.arange(len(graphs))[:, None], ends[..., 0], ends[..., 1]] = 1
        pieces = np.array_split(
            adjacency + adjacency.transpose(0, 2, 1), 1 + len(graphs) * 4**n // 500_000
        )
        values = np.concatenate([_stationary_means(problem, piece) for piece in pieces])
    return [graphs[k] for k in np.unique(-values.round(11), return_index=True)[1][:_FINALISTS]]


def _stationary_means(problem: Problem, adjacency: Floats) -> Floats:
    """By elimination without subtraction, for many graphs at once."""
    n, states = problem.n, np.arange(1 << problem.n)
    actions = (states[:, None] >> np.arange(n)) & 1
    agents = problem.agents
    fields = (actions - problem.theta) @ adjacency * problem.slope
    bias = agents.bias(problem.theta, adjacency.sum(axis=1))[:, None]
    fields += bias * ~agents.committed
    fields *= _STEEPEST / np.maximum(np.abs(fields).max(axis=(1, 2), keepdims=True) / 4, _STEEPEST)
    fields += bias * agents.committed / 3  # all but certain, so that every state is still reached
    rates = np.zeros((len(adjacency), len(states), len(states)))
    rates[:, states[:, None], states[:, None] ^ (1 << np.arange(n))] = agents.clock_rate * expit(
        fields * (1 - 2 * actions)
    )
    for k in states[:0:-1]:
        rates[:, :k, k] /= rates[:, k, :k].sum(axis=1, keepdims=True)
        near = slice(max(k - len(states) // 2, 0), k)  # no flip, nor its fill-in, reaches further
        rates[:, near, near] += rates[:, near, k, None] * rates[:, k, None, near]
    law = np.ones((len(adjacency), len(states)))
    for k in states[1:]:
        law[:, k] = (law[:, :k] * rates[:, :k, k]).sum(axis=1)
    return np.asarray(law @ actions.mean(axis=1) / law.sum(axis=1))
