"""Checking a proof that no graphon reaches some adoption. It trusts no solver (docs/ceiling.md)."""

import math
from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats, Ints
from meanfield.limit.dynamics import logistic

# Far more than the rounding error of the few operations behind each term, relative to its size.
_ROUNDING = 1e-11


class Certificate(NamedTuple):
    """B bins of adoption, each of one type, and multipliers at their 2B ends: lows, then highs."""

    kind: Ints  # (B,)
    low: Floats  # (B,)
    high: Floats  # (B,)
    tangent: Floats  # (B,) ≥ 0, for the incentive that a bin needs on average
    floor: Floats  # (2B,) ≥ 0, for the least incentive that anyone in it needs
    reach: Floats  # (2B,) ≥ 0, for overall adoption being at least the level
    mix: Floats  # (2B, types), for the population's masses


def highest_adoption(beta: Floats, theta: float) -> Floats:
    """Of an agent linked to everyone, when all play stag; rounded up."""
    return np.minimum(logistic(beta * (1 - theta)) + 1e-12, 1)


def needed_incentives(low: Floats, high: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Two lower bounds on logit(a)/β at the 2B ends, each linear in a within a bin.

    Above 1/2 the logit is convex, so it lies above its tangent at the middle of a bin, and it
    rises, so it lies above its value at the low end.
    """
    middle = (low + high) / 2
    level, rise = np.log(middle / (1 - middle)), 1 / (middle * (1 - middle))
    tangent = np.concatenate([level + rise * (end - middle) for end in (low, high)])
    floor = np.tile(np.log(low / (1 - low)), 2)
    tangent, floor = ((v - 1e-13 * (1 + np.abs(v))) / np.tile(beta, 2) for v in (tangent, floor))
    return tangent, floor


def pair_values(
    proof: Certificate, masses: Floats, beta: Floats, theta: float, level: float
) -> tuple[Floats, Floats]:
    """What each two ends count toward the density if unlinked, and if linked; rounded down."""
    a, kind = np.concatenate([proof.low, proof.high]), np.tile(proof.kind, 2)
    tangent, floor = needed_incentives(proof.low, proof.high, beta[proof.kind])
    on_average = np.tile(proof.tangent, 2)
    terms = [
        (on_average * tangent)[:, None],
        (proof.floor * floor)[:, None],
        np.outer(proof.reach, level - a),
        -proof.mix[:, kind],
        (proof.mix @ masses)[:, None],
    ]
    earned = np.outer(on_average + proof.floor, a - theta)
    size = 1 + earned + np.abs(proof.mix).sum(axis=1)[:, None] + sum(map(np.abs, terms))
    unlinked = sum(terms) - _ROUNDING * size
    linked = unlinked + 1 - earned
    return (unlinked + unlinked.T) / 2, (linked + linked.T) / 2


def least_density(
    proof: Certificate, masses: Floats, beta: Floats, theta: float, level: float
) -> float:
    """Every graphon whose adoption reaches `level` has at least this density; θ ≤ 1/2."""
    if not _is_well_formed(proof, beta, theta):
        return -math.inf
    return float(np.min(pair_values(proof, masses, beta, theta, level)))


def _is_well_formed(proof: Certificate, beta: Floats, theta: float) -> bool:
    """No multiplier has the wrong sign, and each type's bins cover all that it can adopt."""
    signed = np.concatenate([proof.tangent, proof.floor, proof.reach])
    if not (np.isfinite(signed).all() and np.isfinite(proof.mix).all() and signed.min() >= 0):
        return False
    if not np.all((proof.low >= 0.5) & (proof.low < proof.high) & (proof.high <= 1)):
        return False
    for kind, top in enumerate(highest_adoption(beta, theta)):
        low, high = (np.sort(ends[proof.kind == kind]) for ends in (proof.low, proof.high))
        if not len(low) or low[0] != 0.5 or high[-1] < top or np.any(low[1:] != high[:-1]):
            return False
    return True
