"""Correct the pair approximation for loops, through which an agent's neighbours move together.

The variance e that the pairs miss in an agent's field h softens its response from R(h) to
R(h / √(1 + c e)), where c is 0.44 for the logit. See "Loops" under "The prediction" in
docs/networks.md, and "Loops" in docs/weighted-theory.md for weights and directions.
"""

import math
from typing import Any

import numpy as np

from meanfield.checks import Floats
from meanfield.graphs.link_matrix import entry_rows, squared_weights
from meanfield.graphs.pairs import Pairs, PairState
from meanfield.graphs.probes import neighbour_covariance
from meanfield.graphs.probit_mixture import noise_behind, softening

MAX_AGENTS_WITH_LOOPS = 2500  # The covariance is a dense n × n matrix.
_MAX_ROUNDS = 12
_TOLERANCE = 2e-5
_MAX_PROBED_ROUNDS = 4
_SMALL_CORRECTION = 0.003
_MAX_COVARIANCE_STEPS = 150
_COVARIANCE_TOLERANCE = 1e-3
_MIN_SOFTNESS = 0.5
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
        between = _between_neighbours(pairs.adjacency, links @ covariance, variance)
        softened, coherence = _corrections(pairs, slope, state, between, may_lower=not pairs.simple)
        previous = state.adoption
        if coherence is None:
            state = pairs.solve(softened, state.chances)
        else:
            state = pairs.continued(state, softened, coherence, _TOLERANCE / 10)
        if np.abs(state.adoption - previous).mean() < _TOLERANCE:
            return state
    return state._replace(settled=False)


def with_probed_loops(
    pairs: Pairs, slope: Floats, state: PairState, tolerance: float, sweeps: int
) -> PairState:
    """Return the solved `state` corrected for loops, for a network too large for `with_loops`.

    The covariance is estimated by random probes, and again only if the correction is large.
    """
    for _ in range(_MAX_PROBED_ROUNDS):
        between = neighbour_covariance(pairs, state)
        softened, coherence = _corrections(pairs, slope, state, between, may_lower=True)
        previous = state.adoption
        state = pairs.continued(state, softened, coherence, tolerance, sweeps)
        if not state.settled or abs(np.mean(state.adoption - previous)) < _SMALL_CORRECTION:
            return state
    return state._replace(settled=False)


def correction_risk(pairs: Pairs, state: PairState) -> Floats:
    """Return a measure of how far each agent's correction in `state` may be off.

    The correction takes the missing variance e to be normal, so its error grows with e² and with
    the curvature of F. It is less where the field's own noise already smooths the response.
    """
    agents = pairs.agents
    slope, a = agents.active_beta, state.adoption
    missing = noise_behind(state.slope, slope, agents.reply)
    own_noise = slope**2 * (squared_weights(pairs.adjacency) @ (a * (1 - a)))
    curvature = np.abs(agents.derivative(a, 2))
    return np.asarray(curvature * missing**2 / (1 + softening(agents.reply) * own_noise))


def _corrections(
    pairs: Pairs, slope: Floats, state: PairState, between_neighbours: Floats, *, may_lower: bool
) -> tuple[Floats, Floats | None]:
    """Return the slopes and the coherences that give each field its true variance.

    The pairs let neighbours covary only through the agent itself. Where the true covariance
    `between_neighbours` is larger, the rest softens the slope. It is smaller where neighbours do
    not watch the agent, and there the coherence scales the pairs' own covariance down to it, if
    it `may_lower` that.
    """
    n, rows = len(slope), entry_rows(pairs.adjacency)
    effect_on_neighbour = pairs.adjacency.data * (state.chances[1] - state.chances[0])
    joint_effect = np.bincount(rows, effect_on_neighbour, n) ** 2
    joint_effect -= np.bincount(rows, effect_on_neighbour**2, n)
    through_agent = state.adoption * (1 - state.adoption) * joint_effect
    missing = np.maximum(between_neighbours - through_agent, 0)
    coherence = None
    if may_lower:
        share = np.divide(
            between_neighbours, through_agent, out=np.ones(n), where=through_agent > 0
        )
        coherence = np.sqrt(np.clip(share, 0, 1))
        # Only the probes' noise gives a negative covariance. Dropping it would bias the mean.
        missing += np.minimum(between_neighbours, 0)
    softness = np.maximum(1 + softening(pairs.agents.reply) * slope**2 * missing, _MIN_SOFTNESS)
    return slope / np.sqrt(softness), coherence


def _between_neighbours(adjacency: Any, count_covariance: Any, variance: Floats) -> Floats:
    """Return Σ wᵢⱼ wᵢₖ Cⱼₖ over all j ≠ k, for each agent i.

    Entry (i, j) of `count_covariance` is the covariance of i's weighted count with j's action, and
    `variance` is that of each action.
    """
    rows = entry_rows(adjacency)
    terms = adjacency.data * count_covariance[rows, adjacency.indices]
    count_variance = np.bincount(rows, terms, len(variance))
    return np.asarray(count_variance - squared_weights(adjacency) @ variance)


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
