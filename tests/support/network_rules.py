"""Networks under trembles and other replies, and their true adoption from the model's formula."""

from dataclasses import replace

import numba
import numpy as np
from scipy import sparse
from scipy.special import expit, ndtr

from meanfield.reply import checked_reply
from tests.support.truths import state_bits

_BATCHES = 20
_TABLE = np.linspace(-400, 400, 160_001)


def probit(field):
    return ndtr(field * np.sqrt(np.pi / 8))


def gumbel(field):
    """It favours stag at a tie, and its two tails differ."""
    return -np.expm1(-np.exp(np.minimum(0.7 * field, 50)))


def reluctant(field):
    """It favours hare, and reaches neither 0 nor 1."""
    return 0.02 + 0.9 * expit(field - 0.4)


def algebraic(field):
    """Its tails are heavy."""
    return 0.5 + 0.5 * field / np.sqrt(4 + field**2)


def best(field):
    return 0.5 + 0.5 * np.sign(np.round(field, 9))


FORMULAS = {"logit": expit, "probit": probit, "best": best}


def with_rule(agents, reply, tremble):
    tremble = np.broadcast_to(tremble, len(agents)).astype(float)
    return replace(agents, reply=checked_reply(reply), tremble=tremble)


def formula_of(agents):
    written = agents.reply.as_written()
    return FORMULAS.get(written, written)


def exact_adoption(adjacency, agents, theta):
    """Each agent's long-run chance of stag, from the whole chain."""
    n, weights = len(agents), adjacency.toarray()
    bits = state_bits(n)
    fields = agents.beta * (bits @ weights.T - agents.theta(theta) * weights.sum(axis=1))
    stag = agents.tremble / 2 + (1 - agents.tremble) * formula_of(agents)(fields)
    flips = np.where(bits, 1 - stag, stag) * agents.active_rate
    states = np.arange(2**n)
    place_values = bits.T[:, 1 << np.arange(n)].astype(int) @ (1 << np.arange(n))
    rates = np.zeros((2**n, 2**n))
    rates[states[:, None], states[:, None] ^ place_values] = flips
    rates[states, states] = -flips.sum(axis=1)
    possible = (bits == agents.always)[:, agents.committed].all(axis=1)
    rates = rates[np.ix_(possible, possible)]
    rates[:, 0] = 1
    return np.linalg.solve(rates.T, np.eye(1, len(rates))[0]) @ bits[possible]


@numba.njit
def _run(offsets, watched, weights, slope, theta, rate, tremble, table, actions, time, rng):
    """Return the time averages of each agent's action and of its chance of choosing stag."""
    n, fastest = len(slope), rate.max()
    played, chosen, looks = np.zeros(n), np.zeros(n), np.zeros(n)
    for _ in range(int(time * n * fastest)):
        i, uniform = int(rng.random() * n), rng.random() * fastest
        if uniform < rate[i]:
            payoff = 0.0
            for k in range(offsets[i], offsets[i + 1]):
                payoff += weights[k] * (actions[watched[k]] - theta[i])
            position = (min(max(slope[i] * payoff, -400), 399) + 400) * 200
            below = int(position)
            reply = table[below] + (position - below) * (table[below + 1] - table[below])
            chance = tremble[i] / 2 + (1 - tremble[i]) * reply
            played[i] += actions[i]
            chosen[i] += chance
            looks[i] += 1
            actions[i] = uniform < chance * rate[i]
    return played / np.maximum(looks, 1), chosen / np.maximum(looks, 1)


def simulated_adoption(adjacency, agents, theta, seed, error=0.0004, max_revisions=1e7):
    """The mean adoption in a long run, and its standard error; see `weighted.simulated_adoption`.

    The reply must be smooth, because it is interpolated in a table.
    """
    n, rng = len(agents), np.random.default_rng(seed)
    actions = agents.started(rng.integers(2, size=n))
    adjacency = sparse.csr_array(adjacency, dtype=float)
    links = (adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.int64), adjacency.data)
    table = formula_of(agents)(_TABLE)
    rules = (agents.beta, agents.theta(theta), agents.active_rate, agents.tremble, table)
    time = max(4e4 / n, 50 / agents.slowest_clock)

    def run():
        return _run(*links, *rules, actions, time, rng)

    run()
    run()
    means = []
    while True:
        for _ in range(_BATCHES):
            # An agent's chance of choosing stag has the same mean as its action, and less noise.
            means.append(agents.started(run()[1]).mean())
        standard_error = np.std(means, ddof=1) / np.sqrt(len(means))
        if standard_error < error or len(means) * time * n > max_revisions:
            return np.mean(means), standard_error
