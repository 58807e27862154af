"""Correct the pair approximation for loops, through which an agent's neighbours move together.

The variance e that the pairs miss in an agent's field h softens its response from σ(h) to
σ(h / √(1 + 0.44 e)). See "Loops" under "The prediction" in docs/networks.md.
"""

import math
from typing import Any

import numpy as np

from meanfield.checks import Floats
from meanfield.graphs.pairs import Pairs, PairState

MAX_AGENTS_WITH_LOOPS = 2500  # The covariance is a dense n × n matrix.
_MAX_ROUNDS = 12
_TOLERANCE = 2e-5
_MAX_COVARIANCE_STEPS = 150
_COVARIANCE_TOLERANCE = 1e-3
# Averaging σ over a little noise softens it by 1/2 of the variance near a field of 0, and by less
# further out. This is the value at the fields that linked agents usually have.
_SOFTENING = 0.44
_DENSE_FROM = 0.03  # Above this share of nonzero entries, dense products are faster.


def with_loops(pairs: Pairs, slope: Floats, state: PairState) -> PairState:
    """Return the solved `state` of the pairs, corrected for loops.

    Each round softens the responses by the missing variance and solves the pairs again. The
    result's `settled` is False if that does not converge.
    """
    n = len(slope)
    covariance = np.zeros((n, n), np.float32)
    links = _for_fast_products(pairs.adjacency)
    rate = pairs.agents.clock_rate.astype(np.float32)
    # With equal clocks, one number saves an n × n array.
    clock_shares = rate[:, None] / np.add.outer(rate, rate) if np.ptp(rate) else np.float32(0.5)
    for _ in range(_MAX_ROUNDS):
        variance = state.adoption * (1 - state.adoption)
        influence = _for_fast_products(pairs.influence(state))
        covariance, settled = _covariance(influence, variance, covariance, clock_shares)
        if not settled:
            break
        missing = _missing_variance(pairs, state, links @ covariance, variance)
        softened = slope / np.sqrt(1 + _SOFTENING * slope**2 * missing)
        previous = state.adoption
        state = pairs.solve(softened, state.chances)
        if np.abs(state.adoption - previous).mean() < _TOLERANCE:
            return state
    return state._replace(settled=False)


def _missing_variance(
    pairs: Pairs, state: PairState, count_covariance: Any, variance: Floats
) -> Floats:
    """Return the variance in each agent's count of stag neighbours that the pairs leave out.

    It is the covariance between distinct neighbours, less the part that passes through the agent
    itself. Entry (i, j) of `count_covariance` is the covariance of i's count with j's action, and
    `variance` is that of each action.
    """
    n = len(variance)
    rows = np.repeat(np.arange(n), pairs.degrees)
    effect_on_neighbour = state.chances[1] - state.chances[0]
    through_agent = np.bincount(rows, effect_on_neighbour, n) ** 2
    through_agent -= np.bincount(rows, effect_on_neighbour**2, n)
    count_variance = np.bincount(rows, count_covariance[rows, pairs.adjacency.indices], n)
    between_neighbours = count_variance - pairs.adjacency @ variance
    return np.asarray(np.maximum(between_neighbours - variance * through_agent, 0))


def _covariance(
    influence: Any, variance: Floats, guess: Any, clock_shares: Any
) -> tuple[Any, bool]:
    """Return the covariance C of the actions by linear response, and whether it settled.

    Off the diagonal, C = S∘JC + (S∘JC)ᵀ, where J is the `influence` and the `clock_shares` are
    Sᵢⱼ = rᵢ / (rᵢ + rⱼ). The iteration starts from `guess`, whose diagonal it overwrites.
    """
    covariance = guess
    np.fill_diagonal(covariance, variance)
    total = math.inf
    for _ in range(_MAX_COVARIANCE_STEPS):
        half = clock_shares * (influence @ covariance)
        covariance = half + half.T
        np.fill_diagonal(covariance, variance)
        previous = total
        total = float(covariance.sum(dtype=np.float64))
        if abs(total - previous) <= _COVARIANCE_TOLERANCE * total:
            return covariance, True
        if total > variance.size**2:  # No true covariance is this large, so it diverges.
            break
    return covariance, False


def _for_fast_products(matrix: Any) -> Any:
    """Return the sparse matrix in single precision, and as a dense array if that is faster."""
    single = matrix.astype(np.float32)
    return single.toarray() if matrix.nnz > _DENSE_FROM * matrix.shape[0] ** 2 else single
