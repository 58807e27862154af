"""The exact law of the chain on a small network, from its generator.

Probabilities are held as logarithms and never subtracted, so that the balance between states that
the chain almost never leaves comes out right at large β too.
"""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from abm.networks.network import Network
from meanfield import checks, defaults
from meanfield.checks import Floats, InputError, Ints

MAX_EXACT = 16
_SOLVED_DIRECTLY = 256
_MOST_GROUPS = 300
_SWEEPS, _ROUNDS, _TOLERANCE = 4, 400, 1e-12


@dataclass(frozen=True, eq=False)
class ExactLaw:
    """`probabilities` (2ⁿ,) of the states, where bit i of a state's index is agent i's action;
    each agent's chance of playing 1, `by_agent` (n,); and the `mean` adoption."""

    probabilities: Floats
    by_agent: Floats
    mean: float


def exact_law(
    network: "Network | nx.Graph[Any]",
    theta: float = defaults.THETA,
    time: float | None = None,
    initial: ArrayLike = defaults.INITIAL,
) -> ExactLaw:
    """Compute the probability of every state of a small network, without simulating.

    Args:
        network: a `Network`, or a NetworkX graph whose nodes have types, of up to 16 agents.
        theta: the difficulty of the hunt, from 0 to 1.
        time: the instant to look at; by default the long run.
        initial: with a `time`, each agent's chance of starting on stag: one number, or one a block.

    Returns:
        `mean` adoption, each agent's chance of playing stag (`by_agent`), and the `probabilities`
        of all 2ⁿ states, where bit i of a state's index is agent i's action.

    Example:
        >>> network = abm.sample_network(meanfield.design(rho=1).graphon, n=6)
        >>> round(abm.exact_law(network).mean, 3)
        0.714
    """
    if not isinstance(network, Network):
        network = Network.from_networkx(network)
    n, theta = network.n, checks.share("theta", theta)
    if n > MAX_EXACT:
        raise InputError(f"the exact chain is solved for up to {MAX_EXACT} agents, not {n:,}")
    agents = network.behaviour[network.blocks]
    free = np.flatnonzero(~agents.committed)
    states = np.arange(1 << len(free))
    actions = (states[:, None] >> np.arange(len(free))) & 1
    flipped = states[:, None] ^ (1 << np.arange(len(free)))
    everyone = np.tile(agents.started(0).astype(np.int64), (len(states), 1))
    everyone[:, free], links = actions, network.adjacency().toarray()[:, free]
    surplus = (everyone - theta) @ links + (theta - agents.theta(theta)[free]) * links.sum(axis=0)
    fields = surplus * agents.beta[free] / network.payoff_scale
    log_rates = np.log(agents.clock_rate[free]) - np.logaddexp(
        0, np.where(actions == 1, fields, -fields)
    )
    if time is not None:
        time = checks.number("time", time, 0, 1e4 / agents.clock_rate[free].max(initial=1))
    if not len(free):
        law = np.ones(1)
    elif time is None:
        law = _stationary(log_rates, flipped, actions, _basins(surplus, actions, flipped))
    else:
        shares = checks.initial_shares(initial, len(network.block_beta))[network.blocks[free]]
        law = np.where(actions == 1, shares, 1 - shares).prod(axis=1)
        rates = np.exp(log_rates)
        inflow = sparse.csr_array((rates.ravel(), (flipped.ravel(), np.repeat(states, len(free)))))
        law = expm_multiply(time * (inflow - sparse.diags_array(rates.sum(axis=1))), law)
    by_agent = agents.started(law @ everyone)
    probabilities = np.bincount(everyone @ (1 << np.arange(n)), law, 1 << n).astype(np.float64)
    return ExactLaw(probabilities, by_agent, float(by_agent.mean()))


def _basins(surplus: Floats, actions: Ints, flipped: Ints) -> Ints:
    """Label states by where steepest best replies lead; the chain is slow only between these."""
    tie_break = 1e-9
    gains = (surplus + tie_break) * (1 - 2 * actions)
    states, best = np.arange(len(gains)), gains.argmax(axis=1)
    target = np.where(gains[states, best] > tie_break / 2, flipped[states, best], states)
    while np.any(target != target[target]):
        target = target[target]
    return np.unique(target, return_inverse=True)[1]


def _stationary(log_rates: Floats, flipped: Ints, actions: Ints, basins: Ints) -> Floats:
    """Gauss-Seidel sweeps balance states locally; a small chain balances whole groups of them."""
    count, n = actions.shape
    levels = actions.sum(axis=1)
    groups = np.unique(basins * (n + 1) + levels, return_inverse=True)[1]
    if count <= _SOLVED_DIRECTLY:
        groups = np.arange(count)
    elif groups.max() >= _MOST_GROUPS:
        groups = basins
    size = int(groups.max()) + 1
    routes = (groups[:, None] * size + groups[flipped]).ravel()
    log_exit, log_entry = _log_sum(log_rates), log_rates[flipped, np.arange(n)]
    # A flip changes the parity of the level, so each half depends on the other alone.
    halves = [np.flatnonzero(levels % 2 == parity) for parity in (0, 1)]
    sweeps = [(half, flipped[half], log_entry[half] - log_exit[half, None]) for half in halves]

    log_law, law = np.zeros(count), np.zeros(count)
    for _ in range(_ROUNDS):
        for half, sources, weights in sweeps * _SWEEPS:
            log_law[half] = _log_sum(log_law[sources] + weights)
        within = log_law - _log_sum_by(groups, log_law, size)[groups]
        flows = _log_sum_by(routes, (within[:, None] + log_rates).ravel(), size * size)
        log_law, before = within + _eliminate(flows.reshape(size, size))[groups], log_law
        law, previous = np.exp(log_law), law
        # Improbable states set the flow between basins, so they must have settled as well.
        shift = np.abs(log_law - before) / (1 + np.abs(log_law))
        if (
            np.abs(law - previous).sum() < _TOLERANCE * (1 - min(log_rates.min(), 0))
            and shift.max() < 1e-7
        ):
            return np.asarray(law / law.sum())
    raise InputError("the exact chain mixes too slowly to be solved with these rationalities")


def _eliminate(log_rates: Floats) -> Floats:
    """The stationary law of a small chain, by Grassmann, Taksar and Heyman's elimination."""
    size = len(log_rates)
    for k in range(size - 1, 0, -1):
        log_rates[:k, k] -= _log_sum(log_rates[k, :k])
        through = log_rates[:k, k, None] + log_rates[k, :k]
        log_rates[:k, :k] = np.logaddexp(log_rates[:k, :k], through)
    log_law = np.zeros(size)
    for k in range(1, size):
        log_law[k] = _log_sum(log_law[:k] + log_rates[:k, k])
    return log_law - _log_sum(log_law)


def _log_sum(logs: Floats) -> Floats:
    largest = logs.max(axis=-1)
    return np.asarray(largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1)))


def _log_sum_by(labels: Ints, logs: Floats, size: int) -> Floats:
    largest = np.full(size, -np.inf)
    np.maximum.at(largest, labels, logs)
    sums = np.bincount(labels, np.exp(logs - largest[labels]), size)
    return np.asarray(largest + np.log(np.maximum(sums, 1)))
