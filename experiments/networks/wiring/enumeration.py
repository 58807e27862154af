"""Trying every graph on a handful of agents, with the exact chain."""

from itertools import combinations

import numpy as np
from scipy.special import expit

from experiments.networks.wiring.problem import Problem
from experiments.networks.wiring.search import Allowance
from meanfield.internal import Floats, Ints

MOST_ENUMERATED = 6
_FINALISTS, _STEEPEST = 12, 25.0


def best_of_all(problem: Problem, links: int, allowance: Allowance) -> list[Ints]:
    """The best few of distinct value, for the careful exact chain to choose among."""
    n = problem.n
    pairs = problem.code(*np.triu_indices(n, 1))
    graphs = [np.array(chosen, np.int64) for chosen in combinations(pairs.tolist(), links)]
    graphs = [graph for graph in graphs if allowance.allows(graph)]
    # Of equally good graphs, the one nearest to the given comes first.
    graphs.sort(key=allowance.used)
    ends = problem.ends(np.array(graphs).reshape(len(graphs), links))
    adjacency = np.zeros((len(graphs), n, n))
    adjacency[np.arange(len(graphs))[:, None], ends[..., 0], ends[..., 1]] = 1
    adjacency += adjacency.transpose(0, 2, 1)
    fine = ~problem.out_of_bounds(adjacency.sum(axis=2).astype(np.int64)).any(axis=1)
    if problem.connected:
        fine &= np.linalg.matrix_power(adjacency + np.eye(n), n).all(axis=(1, 2))
    kept = np.flatnonzero(fine)
    pieces = np.array_split(kept, 1 + len(kept) // 500)
    values = np.concatenate([_stationary_means(problem, adjacency[piece]) for piece in pieces])
    best = np.unique(-values.round(11), return_index=True)[1][:_FINALISTS]
    return [graphs[k] for k in kept[best]]


def _stationary_means(problem: Problem, adjacency: Floats) -> Floats:
    """By elimination without subtraction, for many graphs at once."""
    n, states = problem.n, np.arange(1 << problem.n)
    actions = (states[:, None] >> np.arange(n)) & 1
    fields = (actions - problem.theta) @ adjacency * problem.slope
    fields *= _STEEPEST / np.maximum(np.abs(fields).max(axis=(1, 2), keepdims=True) / 4, _STEEPEST)
    rates = np.zeros((len(adjacency), len(states), len(states)))
    rates[:, states[:, None], states[:, None] ^ (1 << np.arange(n))] = expit(
        fields * (1 - 2 * actions)
    )
    for k in states[:0:-1]:
        rates[:, :k, k] /= rates[:, k, :k].sum(axis=1, keepdims=True)
        rates[:, :k, :k] += rates[:, :k, k, None] * rates[:, k, None, :k]
    law = np.ones((len(adjacency), len(states)))
    for k in states[1:]:
        law[:, k] = (law[:, :k] * rates[:, :k, k]).sum(axis=1)
    return np.asarray(law @ actions.mean(axis=1) / law.sum(axis=1))
