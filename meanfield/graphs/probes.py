"""Estimate how much each agent's neighbours move together, without an n × n matrix.

By linear response the covariance of the actions is C = ∫ exp(tM) D exp(tM)ᵀ dt, where
M = diag(r) (J − I) and the diagonal D is the noise of the revisions. A probe z, whose entries are
±√D at random, has E zzᵀ = D. So following exp(tM) z estimates C in time linear in the links.
See "Loops" in docs/weighted-theory.md.
"""

import math
from typing import Any

import numpy as np

from meanfield.checks import Floats
from meanfield.graphs.link_matrix import entry_rows, squared_weights
from meanfield.graphs.pairs import Pairs, PairState

_PROBES_TIMES_ENTRIES = 3e6
_MIN_PROBES = 8
_MAX_PROBES = 64
# Time is sinh²(s) / (fastest rate) on an even grid of s, so its steps start short and then grow.
_GRID_STEP = 0.2
_FOLLOWED_REVISIONS = 12  # of the slowest agents
_CORRECTOR_STEPS = 2


def neighbour_covariance(pairs: Pairs, state: PairState) -> Floats:
    """Return an estimate of Σ wᵢⱼ wᵢₖ Cⱼₖ over all j ≠ k, for each agent i.

    The probes have a fixed seed, so that a network always gets the same answer.
    """
    links, influence = _compact(pairs.adjacency), _compact(pairs.influence(state))
    n = len(state.adoption)
    count = int(np.clip(_PROBES_TIMES_ENTRIES / (links.nnz + n), _MIN_PROBES, _MAX_PROBES))
    probes = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (n, count))
    probes *= np.sqrt(_noise(pairs, state))[:, None]

    rate = pairs.agents.clock_rate.astype(np.float32)[:, None]
    fastest = float(rate.max())
    end = math.asinh(math.sqrt(_FOLLOWED_REVISIONS * fastest / rate.min()))
    # Without influence the covariance is 0, so subtracting such probes removes most of the noise.
    uncoupled = probes
    in_counts, in_actions = np.zeros(n), np.zeros(n)
    time = 0.0
    for s in np.arange(_GRID_STEP, end + _GRID_STEP, _GRID_STEP):
        revisions = rate * (math.sinh(s) ** 2 / fastest - time)
        time = math.sinh(s) ** 2 / fastest
        probes = _advanced(probes, influence, revisions)
        uncoupled = uncoupled * np.exp(-revisions)
        weight = _GRID_STEP * math.sinh(2 * s) / fastest / count
        in_counts += weight * (_squares(links @ probes) - _squares(links @ uncoupled))
        in_actions += weight * (_squares(probes) - _squares(uncoupled))
    return np.asarray(in_counts - squared_weights(links) @ in_actions)


def _noise(pairs: Pairs, state: PairState) -> Floats:
    """Return D, which gives each action its true variance if linked ones covary as in the pairs."""
    effect_on_neighbour = state.chances[1] - state.chances[0]
    rows, n = entry_rows(pairs.adjacency), len(state.adoption)
    explained_share = np.bincount(rows, state.influence * effect_on_neighbour, n)
    variance = state.adoption * (1 - state.adoption)
    return np.asarray(2 * pairs.agents.clock_rate * variance * np.maximum(1 - explained_share, 0))


def _advanced(probes: Any, influence: Any, revisions: Any) -> Any:
    """Return the probes after a time in which each agent expects so many `revisions`.

    Each agent's own decay is exact, so that fast clocks are stable. The push of its neighbours is
    taken to change linearly over the step.
    """
    renewed = -np.expm1(-revisions)
    late_share = 1 - renewed / revisions
    first_push = influence @ probes
    guess = probes + renewed * (first_push - probes)
    result = guess
    for _ in range(_CORRECTOR_STEPS):
        result = guess + late_share * (influence @ result - first_push)
    return result


def _compact(matrix: Any) -> Any:
    """Return a copy in single precision and without stored zeros."""
    single = matrix.astype(np.float32, copy=True)
    single.eliminate_zeros()
    return single


def _squares(columns: Any) -> Any:
    """Return the sum of the squares in each row."""
    return np.einsum("ij,ij->i", columns, columns)
