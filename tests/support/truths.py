"""Exact answers, computed without the product's own solvers."""

from itertools import product

import numpy as np
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve
from scipy.special import expit

from meanfield import BlockGraphon

# A correct simulator fails a check by chance about once in 15,000 seeds.
SIGMAS = 4
LEVEL = 2 * stats.norm.sf(SIGMAS)

THREE_BLOCKS = BlockGraphon(
    [0.2, 0.33, 0.47], [1.0, 3.5, 2.5], [[0.9, 0.2, 0.6], [0.2, 0.7, 0.5], [0.6, 0.5, 0.3]]
)
BISTABLE = BlockGraphon([0.5, 0.5], [8, 20], np.ones((2, 2)))
ZERO_ONE = BlockGraphon([0.5, 0.5], [2, 3.99], [[0, 1], [1, 1]])


@st.composite
def graphons(draw, most_beta=3.9, most_blocks=4):
    size = draw(st.integers(1, most_blocks))

    def floats(low, high, count):
        return np.array(draw(st.lists(st.floats(low, high), min_size=count, max_size=count)))

    masses, weights = floats(0.05, 1, size), floats(0, 1, size**2).reshape(size, size)
    beta = floats(0, most_beta, size)
    return BlockGraphon(masses / masses.sum(), beta, np.triu(weights) + np.triu(weights, 1).T)


def assert_mean(samples, truth, slack=0.0):
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - truth) <= SIGMAS * error + slack


def fit_probability(states, law):
    """The chi-square p-value of sampled states, with rare states pooled."""
    observed, expected = np.bincount(states, minlength=len(law)), law * len(states)
    order = np.argsort(expected)
    pooled = max(np.count_nonzero(expected < 10), np.searchsorted(expected[order].cumsum(), 10) + 1)
    observed, expected = (
        np.r_[v[order[:pooled]].sum(), v[order[pooled:]]] for v in (observed, expected)
    )
    return stats.chisquare(observed, expected).pvalue


def state_bits(n):
    return (np.arange(2**n)[:, None] >> np.arange(n)) & 1


def generator(adjacency, beta, theta, scale):
    """Written straight from the model's definition."""
    n = len(beta)
    rates = np.zeros((2**n, 2**n))
    for state, x in enumerate(state_bits(n)):
        for i in range(n):
            one = expit(beta[i] * adjacency[i] @ (x - theta) / scale)
            rates[state, state ^ (1 << i)] = 1 - one if x[i] else one
    return rates - np.diag(rates.sum(axis=1))


def gibbs(adjacency, beta, theta):
    x = state_bits(len(adjacency))
    energy = beta / len(adjacency) * ((x @ adjacency) * (x / 2 - theta)).sum(axis=1)
    weights = np.exp(energy - energy.max())
    return weights / weights.sum()


def lumped_moments(graphon, n, theta):
    """With 0/1 weights the block counts are a chain. The means and covariance of the shares."""
    sizes, weights = graphon.sizes(n), graphon.weights
    counts = np.array(list(product(*(range(size + 1) for size in sizes))))
    strides = np.cumprod([1, *(sizes[::-1] + 1)])[-2::-1]
    rates = sparse.csr_array((len(counts), len(counts)))
    for k, own in product(range(len(sizes)), (0, 1)):
        surplus = (counts - theta * sizes) @ weights[k] - weights[k, k] * (own - theta)
        one = expit(graphon.beta[k] * surplus / n)
        rate = counts[:, k] * (1 - one) if own else (sizes[k] - counts[:, k]) * one
        source = np.flatnonzero(rate > 0)
        target = source + strides[k] * (1 - 2 * own)
        rates += sparse.csr_array((rate[source], (source, target)), rates.shape)
    balance = (rates - sparse.diags_array(rates.sum(axis=1))).T.tolil()
    pinned = int(np.round(0.7 * sizes) @ strides)
    balance[pinned, :] = 0
    balance[pinned, pinned] = 1
    law = spsolve(balance.tocsc(), (np.arange(len(counts)) == pinned).astype(float))
    law /= law.sum()
    shares = counts / sizes
    return law @ shares, np.cov(shares.T, aweights=np.abs(law), ddof=0)
