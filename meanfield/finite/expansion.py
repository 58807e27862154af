"""What n agents do that the limit does not: the 1/n bias and variance (docs/finite-size.md)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from meanfield import checks, defaults
from meanfield.checks import Floats, InputError
from meanfield.graphon import BlockGraphon, realised
from meanfield.limit.dynamics import logistic
from meanfield.limit.multistability import steady_states
from meanfield.limit.sensitivity import adjoint_at
from meanfield.limit.steady import SteadyState, gain, relaxation_rate

_Z95 = 1.959963984540054
_SLOWEST_RATE = 1e-6
# The expansion is trusted while the terms that it drops stay below this share of those it keeps.
_NEGLIGIBLE = 0.3
_NORMAL, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(41)
_NORMAL_WEIGHTS = _NORMAL_WEIGHTS / _NORMAL_WEIGHTS.sum()


@dataclass(frozen=True, eq=False)
class FiniteSize:
    """E[adoption] ≈ J₁ + `bias`/n and Var(adoption) ≈ `variance`/n, for fixed block sizes.

    `block_bias` and `block_variance` (K,) say the same of each block; NaN for an empty one.
    """

    bias: float
    variance: float
    block_bias: Floats
    block_variance: Floats


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `mean` adoption of n agents and the standard `deviation` of a snapshot.

    Where the theory does not apply both are None, and `reason` says why.
    """

    mean: float | None
    deviation: float | None
    reason: str = ""


@dataclass(frozen=True, eq=False)
class RequiredSize:
    """The n from which the `bias`, and 95% of single `snapshot`s, are within a tolerance."""

    bias: int
    snapshot: int


class Expansion(NamedTuple):
    result: FiniteSize
    state: SteadyState
    mu: Floats
    covariance: Floats  # M C M
    link_variance: Floats
    incentive_shift: Floats
    incentive_variance: Floats


def finite_size(
    graphon: BlockGraphon, theta: float = defaults.THETA, edge_scale: float = defaults.EDGE_SCALE
) -> FiniteSize:
    """Compute how n agents differ from the limit, to first order in 1/n.

    Args:
        graphon: a `BlockGraphon`.
        theta: the difficulty of the hunt, from 0 to 1.
        edge_scale: links are drawn with this times W as their probability, and count 1/this each.

    Returns:
        `bias` and `variance`: mean adoption is about J₁ + bias/n, and its variance at one instant
        about variance/n. `block_bias` and `block_variance` say the same of each block.

    Raises:
        InputError: if there are several steady states, or at a bifurcation.

    Example:
        >>> round(meanfield.finite_size(meanfield.design().graphon).bias, 4)
        -0.4446
    """
    return expand(graphon, theta, edge_scale).result


def predict(
    graphon: BlockGraphon,
    n: int,
    theta: float = defaults.THETA,
    edge_scale: float = defaults.EDGE_SCALE,
) -> Prediction:
    """Predict the long-run adoption of n agents on networks sampled from a graphon.

    Args:
        graphon: a `BlockGraphon`.
        n: the number of agents. The rounding of block sizes is taken into account.
        theta: the difficulty of the hunt, from 0 to 1.
        edge_scale: links are drawn with this times W as their probability, and count 1/this each.

    Returns:
        The `mean`, and the standard `deviation` at one instant. Where the 1/n theory cannot be
        trusted both are None, and `reason` says why.

    Example:
        >>> round(meanfield.predict(meanfield.design().graphon, n=200).mean, 4)
        0.66
    """
    theta, edge_scale = checks.share("theta", theta), checks.edge_scale(edge_scale)
    rounded = realised(graphon, n)
    try:
        terms = expand(rounded, theta, edge_scale)
    except InputError as error:
        return Prediction(None, None, str(error))
    if reason := _breakdown(rounded, n, theta, terms):
        return Prediction(None, None, reason)
    return Prediction(terms.state.J1 + terms.result.bias / n, math.sqrt(terms.result.variance / n))


def required_size(
    graphon: BlockGraphon,
    tolerance: float,
    theta: float = defaults.THETA,
    edge_scale: float = defaults.EDGE_SCALE,
) -> RequiredSize:
    """How large n must be for adoption to lie within `tolerance` of J₁.

    Block sizes are taken as exact. Neither answer is below the n at which the expansion holds.
    """
    tolerance = checks.tolerance(tolerance)
    terms = expand(graphon, theta, edge_scale)
    trusted = 2
    while _breakdown(graphon, trusted, theta, terms):
        trusted = math.ceil(1.1 * trusted)
    bias, spread = abs(terms.result.bias), _Z95 * math.sqrt(terms.result.variance)
    # Solves |bias|/n + spread/√n = tolerance for √n.
    root = (spread + math.sqrt(spread**2 + 4 * tolerance * bias)) / (2 * tolerance)
    return RequiredSize(max(math.ceil(bias / tolerance), trusted), max(math.ceil(root**2), trusted))


def expand(graphon: BlockGraphon, theta: float, edge_scale: float) -> Expansion:
    edge_scale = checks.edge_scale(edge_scale)
    state, *others = steady_states(graphon, theta)
    if others:
        raise InputError("the 1/n theory needs one steady state, and there are several")
    if state.rate < _SLOWEST_RATE:
        raise InputError("the 1/n theory fails at a bifurcation, and this is one")
    m, beta, weights, a = graphon.masses, graphon.beta, graphon.weights, state.adoption
    s = gain(beta, a)
    covariance = _count_covariance(m, s, weights, a)
    link_variance = m * weights * (1 / edge_scale - weights)
    variance = link_variance @ (a * (1 - theta) ** 2 + (1 - a) * theta**2)
    variance += np.maximum(((weights @ covariance) * weights).sum(axis=1), 0)
    shift = (link_variance @ s - np.diag(weights)) * (a - theta)
    forcing = s * (shift + 0.5 * beta * (1 - 2 * a) * variance)
    block_bias = np.linalg.solve(np.eye(len(m)) - s[:, None] * weights * m, forcing)
    occupied = np.where(m > 0, m, np.nan)
    result = FiniteSize(
        bias=float(m @ block_bias),
        variance=max(float(covariance.sum()), 0.0),
        block_bias=np.where(m > 0, block_bias, np.nan),
        block_variance=np.diag(covariance) / occupied**2,
    )
    mu = adjoint_at(m, beta, weights, a)
    return Expansion(result, state, mu, covariance, link_variance, shift, variance)


def _count_covariance(m: Floats, s: Floats, weights: Floats, a: Floats) -> Floats:
    """M C M, from the Lyapunov equation in a form that needs no division by a mass.

    Smith's doubling solves it, as importing SciPy's solver would take longer than a whole design.
    """
    identity = np.eye(len(m))
    drift = (m * s)[:, None] * weights - identity
    resolvent = np.linalg.inv(identity - drift)
    step = resolvent @ (identity + drift)
    covariance: Floats = (resolvent * (4 * m * a * (1 - a))) @ resolvent.T
    for _ in range(64):
        covariance, step = covariance + step @ covariance @ step.T, step @ step
        if np.abs(step).max() < 1e-9:
            break
    return covariance


def _breakdown(graphon: BlockGraphon, n: int, theta: float, terms: Expansion) -> str:
    """Why the expansion cannot be trusted at this n, or "" if it can.

    The response is averaged over a normal incentive with the predicted mean and variance. If that
    differs much from its Taylor series, or moves the relaxation rate, higher orders matter.
    """
    m, beta, a = graphon.masses, graphon.beta, terms.state.adoption
    drift = graphon.weights @ (m * np.nan_to_num(terms.result.block_bias))
    centre = graphon.weights @ (m * (a - theta)) + (terms.incentive_shift + drift) / n
    incentives = centre[:, None] + np.sqrt(terms.incentive_variance / n)[:, None] * _NORMAL
    replies = logistic(beta[:, None] * incentives)
    gains = gain(beta[:, None], replies) @ _NORMAL_WEIGHTS
    if abs(relaxation_rate(graphon, gains) / terms.state.rate - 1) > _NEGLIGIBLE:
        return "the 1/n theory needs a larger n this near a bifurcation"
    kept = np.nan_to_num(terms.result.block_bias) / n
    dropped = m @ np.abs(replies @ _NORMAL_WEIGHTS - a - kept)
    if dropped > _NEGLIGIBLE * (m @ np.abs(kept)) + 0.01 / n + 1e-14:
        return "the 1/n theory needs more neighbours an agent, or a smaller β"
    return ""
