"""Weighted and directed networks, and their true adoption, without the product's own engines."""

import networkx as nx
import numba
import numpy as np
from scipy import sparse

from meanfield.behaviour import Behaviour
from meanfield.graphs.graph_prediction import predict_on_graph
from meanfield.graphs.mean_field import graph_steady_state
from meanfield.reply import LOGIT
from tests.support.truths import generator, state_bits

_BATCHES = 20


def matrix(n, watchers, watched, weights):
    """Repeated links add up, and links from an agent to itself are dropped."""
    watchers, watched = np.asarray(watchers, int), np.asarray(watched, int)
    kept = watchers != watched
    weights = np.broadcast_to(weights, kept.shape).astype(float)
    result = sparse.csr_array((weights[kept], (watchers[kept], watched[kept])), shape=(n, n))
    result.sort_indices()
    return result


def undirected(graph, weights):
    first, second = np.array(graph.edges).T
    weights = np.broadcast_to(weights, first.shape)
    return matrix(len(graph), [*first, *second], [*second, *first], [*weights, *weights])


def _any_graph(rng, n):
    seed, half_degree = int(rng.integers(2**31)), int(rng.integers(2, 5))
    return [
        lambda: nx.gnm_random_graph(n, half_degree * n, seed),
        lambda: nx.watts_strogatz_graph(n, 2 * half_degree, 0.15, seed),
        lambda: nx.powerlaw_cluster_graph(n, half_degree, 0.4, seed),
        lambda: nx.barabasi_albert_graph(n, half_degree - 1, seed),
    ][rng.integers(4)]()


def _heavy_weights(rng, count):
    """The largest is 200 times the median."""
    logs = rng.normal(size=count) if rng.random() < 0.5 else rng.exponential(size=count)
    logs -= np.median(logs)
    return 200 ** (logs / logs.max())


def _some_weights(rng, count):
    return rng.lognormal(0, rng.choice([0, 0.5, 1]), count)


def lognormal(rng, n):
    graph = _any_graph(rng, n)
    return undirected(graph, rng.lognormal(0, rng.uniform(0.3, 1.1), len(graph.edges)))


def heavy_tails(rng, n):
    graph = _any_graph(rng, n)
    if rng.random() < 0.5:
        return undirected(graph, _heavy_weights(rng, len(graph.edges)))
    links = undirected(graph, 1)
    links.data = _heavy_weights(rng, links.nnz)
    return links


def partly_mutual(rng, n):
    links = undirected(_any_graph(rng, n), 1).tocoo()
    kept = rng.random(links.nnz) < rng.uniform(0.5, 0.95)
    return matrix(n, links.row[kept], links.col[kept], _some_weights(rng, kept.sum()))


def _named(rng, n, watchers, count):
    """Each watcher names others who are near it on a ring, or popular, or drawn at random."""
    style = rng.integers(3)
    popularity = rng.lognormal(0, 1.2 * (style == 1), n)
    named = []
    for i in watchers:
        distance = np.minimum((np.arange(n) - i) % n, (i - np.arange(n)) % n)
        appeal = popularity * (distance > 0) / (1 + (style == 2) * distance**2)
        named.extend(rng.choice(n, count, replace=False, p=appeal / appeal.sum()))
    return named


def nominations(rng, n):
    count = int(rng.integers(2, 6))
    named = _named(rng, n, range(n), count)
    return matrix(n, np.repeat(range(n), count), named, np.tile(range(count, 0, -1), n))


def survey(rng, n):
    """Most agents name nobody."""
    count = int(rng.integers(2, 7))
    watchers = rng.choice(n, max(int(n * rng.uniform(0.15, 0.45)), 2), replace=False)
    named = _named(rng, n, watchers, count)
    return matrix(n, np.repeat(watchers, count), named, _some_weights(rng, len(named)))


def preferential(rng, n):
    """Newcomers watch hubs, or hubs watch newcomers, and some links are returned."""
    graph = nx.barabasi_albert_graph(n, int(rng.integers(2, 5)), int(rng.integers(2**31)))
    links = np.sort(graph.edges, axis=1)[:, :: rng.choice([1, -1, -1])]
    links = np.vstack([links, links[rng.random(len(links)) < rng.choice([0, 0.2]), ::-1]])
    return matrix(n, *links.T, _some_weights(rng, len(links)))


def acyclic(rng, n):
    """Each agent watches a few of those shortly before it."""
    watchers = np.repeat(np.arange(1, n), rng.integers(1, 6))
    window = np.minimum(watchers, rng.choice([5, 20, n]))
    watched = watchers - 1 - rng.integers(window)
    return matrix(n, watchers, watched, _some_weights(rng, len(watchers)))


FAMILIES = (lognormal, heavy_tails, partly_mutual, nominations, survey, preferential, acyclic)


def draw_agents(rng, adjacency, *, own_degree, traits, sharpness=1.0):
    """Humans and machines, with payoffs over each agent's own total weight or over the mean."""
    n, totals = adjacency.shape[0], adjacency.sum(axis=1)
    machine = rng.random(n) < rng.uniform(0.2, 0.8)
    scale = np.where(totals > 0, totals, 1) if own_degree else totals.mean()
    slope = sharpness * np.where(machine, 3.99, 2) / scale
    own_theta, clock, always = np.full(n, np.nan), np.ones(n), np.full(n, np.nan)
    if traits:
        own_theta[machine] = rng.choice([np.nan, rng.uniform(0.1, 0.8)])
        clock[machine] = rng.choice([0.3, 1, 4])
        always[rng.random(n) < rng.choice([0, 0.1])] = rng.integers(2)
    return Behaviour(slope, own_theta, clock, always, np.zeros(n), LOGIT)


def predicted(adjacency, agents, theta):
    """The theory's answer, by its own guard alone."""
    state, low, high = (graph_steady_state(adjacency, agents, theta, a) for a in (0.5, 0, 1))
    several = np.mean(high.adoption - low.adoption) > 1e-4
    return predict_on_graph(adjacency, agents, theta, state, several=several)


def exact_adoption(adjacency, agents, theta):
    """Each agent's long-run chance of stag, from the whole chain."""
    bits = state_bits(len(agents))
    rates = generator(adjacency.toarray(), agents.beta, agents.theta(theta), 1, agents.active_rate)
    possible = (bits == agents.always)[:, agents.committed].all(axis=1)
    rates = rates[np.ix_(possible, possible)]
    rates[:, 0] = 1
    return np.linalg.solve(rates.T, np.eye(len(rates))[0]) @ bits[possible]


@numba.njit
def _run(offsets, watched, weights, slope, theta, rate, actions, time, seed):
    """Return the time averages of each agent's action and of its chance of choosing stag."""
    np.random.seed(seed)  # noqa: NPY002 (Numba's own generator is the fast one.)
    n, fastest = len(slope), rate.max()
    played, chosen, looks = np.zeros(n), np.zeros(n), np.zeros(n)
    for _ in range(int(time * n * fastest)):
        i = int(np.random.random() * n)  # noqa: NPY002
        uniform = np.random.random() * fastest  # noqa: NPY002
        if uniform < rate[i]:
            payoff = 0.0
            for k in range(offsets[i], offsets[i + 1]):
                payoff += weights[k] * (actions[watched[k]] - theta[i])
            chance = 1 / (1 + np.exp(-slope[i] * payoff))
            played[i] += actions[i]
            chosen[i] += chance
            looks[i] += 1
            actions[i] = uniform < chance * rate[i]
    return played / np.maximum(looks, 1), chosen / np.maximum(looks, 1)


def simulated_adoption(adjacency, agents, theta, seed, error=0.00025, max_revisions=4e7):
    """The mean adoption in a long run, and its standard error, which is near `error` if affordable.

    An agent's chance of choosing stag has the same mean as its action, so any multiple of their
    difference is a control variate. The multiples come from a first run that is not counted.
    """
    n, rng = len(agents), np.random.default_rng(seed)
    actions = agents.started(rng.integers(2, size=n))
    links = (adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.int64), adjacency.data)
    rules = (agents.beta, agents.theta(theta), agents.active_rate)
    time = max(1e5 / n, 50 / agents.slowest_clock)

    def run():
        return _run(*links, *rules, actions, time, rng.integers(2**31))

    run()
    _, chosen = run()
    gain = agents.active_beta * chosen * (1 - chosen)
    gain /= np.sqrt(1 + agents.beta**2 * (adjacency**2 @ (chosen * (1 - chosen))))
    multiples = np.ones(n)
    for _ in range(8):
        multiples = np.minimum(1 + adjacency.T @ (gain * multiples), n / 4)

    means = []
    while True:
        for _ in range(_BATCHES):
            played, chosen = run()
            means.append(agents.started(played + multiples * (chosen - played)).mean())
        standard_error = np.std(means, ddof=1) / np.sqrt(len(means))
        if standard_error < error or len(means) * time * n > max_revisions:
            return np.mean(means), standard_error
