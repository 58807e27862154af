"""Trying every allowed network, where there are few (docs/wiring.md, "The search")."""

import math
from itertools import combinations, product

import numpy as np
from scipy.special import expit

from abm.internal import MAX_EXACT
from experiments.wiring.problem import Problem, changed, has
from experiments.wiring.search import Allowance
from meanfield.internal import Floats, Ints

_FINALISTS = 12
# How many networks of n agents the exact chain can value in a few seconds. The smallest are
# solved together in one array, and larger ones one by one.
_MOST_TOGETHER = {7: 2500, 8: 400}
_MOST_ONE_BY_ONE = {9: 150, 10: 120, 11: 100, 12: 80, 13: 60, 14: 40, 15: 25, 16: 16}
# Beyond the exact chain, the limit is on the links and agents of all networks together.
_MOST_LINKS_VALUED = 30_000
# Choosing more links than this gives too many networks, so they need not be counted.
_MOST_LINKS_CHOSEN = 20
_RATES_PER_BATCH = 500_000
# Fields are scaled down to at most four times this, so that no rate underflows.
_FIELD_SCALE = 25.0
# Networks whose values agree to so many decimals count as one.
_DECIMALS = 11


def all_allowed_networks(problem: Problem, links: int, allowance: Allowance) -> list[Ints] | None:
    """Return every allowed network with so many links, or None if there are too many.

    Those that differ least from the given network come first.
    """
    n, given = problem.n, allowance.given
    absent_count = n * (n - 1) // 2 - len(given)
    growth = links - len(given)
    fewest_removals = max(-growth, 0)
    most_additions = min(allowance.additions, absent_count)
    most_removals = min(allowance.removals, most_additions - growth, len(given))
    removal_counts = range(fewest_removals, most_removals + 1)

    network_count = 0
    for removals in removal_counts:
        additions = removals + growth
        if min(additions, absent_count - additions) > _MOST_LINKS_CHOSEN:
            return None
        network_count += math.comb(len(given), removals) * math.comb(absent_count, additions)
        if network_count > _most_networks(n, links):
            return None

    # Listing all pairs of a large network is costly, and needless if none may be added.
    pairs = problem.code(*np.triu_indices(n, 1)) if allowance.additions else given
    graphs = []
    for removals in removal_counts:
        ways_to_remove = combinations(given.tolist(), removals)
        ways_to_add = combinations(pairs[~has(given, pairs)].tolist(), removals + growth)
        for removed, added in product(ways_to_remove, ways_to_add):
            graphs.append(changed(given, np.array(removed, np.int64), np.array(added, np.int64)))
    graphs.sort(key=lambda graph: (allowance.used(graph), graph.tolist()))
    if not problem.constrained:
        return graphs
    return [graph for graph in graphs if not problem.violations(graph)]


def _most_networks(n: int, links: int) -> float:
    """Return how many networks of this size may be tried."""
    if n < min(_MOST_TOGETHER):
        return math.inf
    return (_MOST_TOGETHER | _MOST_ONE_BY_ONE).get(n, _MOST_LINKS_VALUED / (links + n))


def best_networks(problem: Problem, graphs: list[Ints]) -> list[Ints]:
    """Return the best few graphs of distinct value, for the caller to measure with more care.

    At the sizes where the caller solves the exact chain one graph at a time, all are returned.
    """
    if not graphs or max(_MOST_TOGETHER) < problem.n <= MAX_EXACT:
        return graphs
    if problem.n > MAX_EXACT:
        values = np.array([valued.value for valued in problem.valued(graphs)])
    else:
        values = _exact_values(problem, graphs)
    _, best_first = np.unique(-values.round(_DECIMALS), return_index=True)
    return [graphs[k] for k in best_first[:_FINALISTS]]


def _exact_values(problem: Problem, graphs: list[Ints]) -> Floats:
    """Return each graph's stationary mean adoption, computed in batches that fit in memory."""
    n, count = problem.n, len(graphs)
    ends = problem.ends(np.array(graphs))
    upper = np.zeros((count, n, n))
    upper[np.arange(count)[:, None], ends[..., 0], ends[..., 1]] = 1
    adjacency = upper + upper.transpose(0, 2, 1)
    batches = np.array_split(adjacency, 1 + count * 4**n // _RATES_PER_BATCH)
    return np.concatenate([_stationary_means(problem, batch) for batch in batches])


def _stationary_means(problem: Problem, adjacency: Floats) -> Floats:
    """Return the stationary mean adoption on each of a stack of adjacency matrices.

    A state of the chain is a number whose bit i is the action of agent i. Each agent flips at its
    clock rate times its chance of the other action (docs/model.md, "The model").
    """
    n, agents = problem.n, problem.agents
    states = np.arange(1 << n)
    actions = (states[:, None] >> np.arange(n)) & 1

    # The axes of the fields are graph, state and agent.
    fields = (actions - problem.theta) @ adjacency * problem.slope
    bias = agents.bias(problem.theta, adjacency.sum(axis=1))[:, None]
    fields += bias * ~agents.committed
    strongest = np.abs(fields).max(axis=(1, 2), keepdims=True)
    fields *= _FIELD_SCALE / np.maximum(strongest / 4, _FIELD_SCALE)
    log_hare, log_stag = agents.log_chances(fields)
    log_flip = np.maximum(np.where(actions == 1, log_hare, log_stag), -4 * _FIELD_SCALE)
    # A commitment is made all but certain, so that every state is still reached.
    committed_flip = expit(bias / 3 * (1 - 2 * actions))
    flip_chances = np.where(agents.committed, committed_flip, np.exp(log_flip))

    flipped = states[:, None] ^ (1 << np.arange(n))
    rates = np.zeros((len(adjacency), len(states), len(states)))
    rates[:, states[:, None], flipped] = agents.clock_rate * flip_chances
    weights = _stationary_weights(rates)
    return np.asarray(weights @ actions.mean(axis=1) / weights.sum(axis=1))


def _stationary_weights(rates: Floats) -> Floats:
    """Return each chain's stationary law up to a factor, overwriting its matrix of `rates`.

    This is the Grassmann–Taksar–Heyman elimination. It never subtracts, so it stays accurate
    when the rates differ by many orders of magnitude.
    """
    chain_count, state_count, _ = rates.shape
    for k in range(state_count - 1, 0, -1):
        rates[:, :k, k] /= rates[:, k, :k].sum(axis=1, keepdims=True)
        near = slice(max(k - state_count // 2, 0), k)  # no flip, nor its fill-in, reaches further
        rates[:, near, near] += rates[:, near, k, None] * rates[:, k, None, near]
    weights = np.ones((chain_count, state_count))
    for k in range(1, state_count):
        weights[:, k] = (weights[:, :k] * rates[:, :k, k]).sum(axis=1)
    return weights
