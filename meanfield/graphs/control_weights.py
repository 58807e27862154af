"""The control variate on one given graph (docs/finite-size.md)."""

import math
from typing import Any

import numpy as np

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, Ints
from meanfield.graphs.mean_field import GraphState
from meanfield.limit.relaxation import skewness_of_squares
from meanfield.limit.steady import gain

_MOST_STEPS = 300


def graph_adjoint(influence: Any, steps: int = _MOST_STEPS) -> tuple[Floats, bool]:
    """Solve w = 1 + Jᵀw: how much total adoption gains from a push on each agent.

    Also says whether the iteration settled, which it does away from a bifurcation.
    """
    weights, backward = np.ones(influence.shape[0]), influence.T
    for _ in range(steps):
        weights, before = 1 + backward @ weights, weights
        if (change := np.abs(weights - before).mean()) < 1e-4 or change > 1e6:
            break
    return weights, bool(change < 1e-4)


def type_shares(influence: Any, types: Ints, count: int) -> Floats:
    """Entry (s, t): how much of a push on an agent of type t ends up among type s.

    A type's control variate takes this share of each agent's term, so the types add up to all.
    """
    codes = np.repeat(types * count, np.diff(influence.indptr)) + types[influence.indices]
    onto = np.bincount(codes, influence.data, count**2).reshape(count, count)
    feedback = np.eye(count) - onto / np.maximum(np.bincount(types, minlength=count), 1)
    reach = np.maximum(np.linalg.pinv(feedback), np.eye(count))
    return np.asarray(reach / reach.sum(axis=0))


def mean_field_influence(adjacency: Any, slope: Floats, adoption: Floats) -> Any:
    return adjacency.multiply(gain(slope, adoption)[:, None]).tocsr()


def graph_skewness(
    adjacency: Any, agents: Behaviour, state: GraphState, weights: Floats, horizon: float
) -> float:
    """What the weights leave is the curvature of σ, times each field's squared fluctuation.

    That is skewed in so far as all fields move together, rather than each with its own neighbours.
    """
    a, rate, slope = state.adoption, max(state.rate, 0.05), agents.active_beta
    horizon *= agents.slowest_clock
    curvature, noise = np.abs(weights * slope * gain(slope, a) * (1 - 2 * a)), a * (1 - a)
    # The slowest mode, which the weights are nearly proportional to.
    mode = noise * weights / math.sqrt(max(float(noise @ weights**2), 1e-300))
    together = (curvature @ (adjacency @ mode) ** 2 / rate) ** 2
    apart = ((curvature * (adjacency @ noise)) ** 2).sum()
    share = together / max(together + apart, 1e-300)
    of_few_revisions = min(45 / math.sqrt(len(a) * horizon), 1.3)  # measured, on 12 to 1,000 agents
    return max(
        skewness_of_squares(share, len(a), horizon * rate, math.ceil(horizon)), of_few_revisions
    )


def unseen_effect(adoption: Floats, weights: Floats, looks: int) -> float:
    """How far the estimate may be off because some hub was seen to flip seldom or never."""
    chance = np.minimum(adoption, 1 - adoption)
    rare = np.where(chance * looks < 10, np.minimum(2 * chance, np.sqrt(chance / looks)), 0)
    return float((weights * rare).max() / len(weights))
