"""Climbing J₁ over the weights of any number of cells, at a fixed density, for θ < 1/2."""

from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats
from meanfield.graphon import coupling
from meanfield.limit.sensitivity import adjoint_at, switching_at
from meanfield.limit.steady import from_fair_coins


class Slopes(NamedTuple):
    J1: float
    switching: Floats
    by_mass: Floats


def slopes(masses: Floats, beta: Floats, weights: Floats, theta: float) -> Slopes:
    """J₁, the switching values (K, K) and ∂J₁/∂m (K,)."""
    adoption = from_fair_coins(coupling(masses, beta, weights), theta)
    mu = adjoint_at(masses, beta, weights, adoption)
    by_mass = adoption + (adoption - theta) * (weights @ (masses * mu))
    return Slopes(float(masses @ adoption), switching_at(mu, adoption, theta), by_mass)


def at_density(scores: Floats, masses: Floats, rho: float) -> Floats:
    """The graphon of density ρ nearest to `scores`: they are lowered alike, then clipped."""
    pairs = np.outer(masses, masses).ravel()
    # As the water level falls, a pair starts to fill at its score and is full one unit lower.
    levels = np.concatenate([scores.ravel(), scores.ravel() - 1])
    order = np.argsort(-levels)
    filling = np.maximum(np.cumsum(np.concatenate([pairs, -pairs])[order]), 0)
    filled = np.concatenate([[0], np.cumsum(filling[:-1] * -np.diff(levels[order]))])
    return np.asarray(np.clip(scores - np.interp(rho, filled, levels[order]), 0, 1))


def climb(
    masses: Floats, beta: Floats, start: Floats, rho: float, theta: float, steps: int
) -> tuple[float, Floats]:
    """Projected gradient ascent on the switching values; returns J₁ and the weights."""
    weights = at_density(start, masses, rho)
    here, stride = slopes(masses, beta, weights, theta), 0.5
    for _ in range(steps):
        spread = np.ptp(here.switching)
        if not spread > 1e-14 or stride < 1e-9:
            break
        direction = (here.switching - here.switching.min()) / spread
        trial = at_density(weights + stride * direction, masses, rho)
        if np.abs(trial - weights).max() < 1e-10 * weights.max():
            break
        there = slopes(masses, beta, trial, theta)
        if there.J1 > here.J1:
            weights, here, stride = trial, there, min(2 * stride, 1e3)
        else:
            stride /= 4
    return here.J1, weights


def best_by_type(masses: Floats, beta: Floats, rho: float, theta: float) -> Floats:
    """The best weights found with one block for each of any number of types."""
    rank = np.argsort(np.argsort(beta, kind="stable")) / max(len(beta) - 1, 1)
    starts = [np.zeros((len(beta), len(beta)))]
    if rho in (0, 1) or theta == 0.5:
        return starts[0] + rho
    for profile in (rank, 1 - rank):
        starts += [4 * combine.outer(profile, profile) for combine in (np.minimum, np.add)]
    starts.append(4 * np.maximum.outer(rank, rank))
    climbs = [climb(masses, beta, start, rho, theta, 400) for start in starts]
    return max(climbs, key=lambda result: round(result[0], 13))[1]


def optimality_gap(masses: Floats, weights: Floats, switching: Floats) -> float:
    """The first-order gain in J₁ from the best move of links at this density; 0 at an optimum."""
    pairs = np.outer(masses, masses).ravel()
    order = np.argsort(-switching.ravel())
    budget = pairs @ weights.ravel()
    taken = np.clip(budget - (np.cumsum(pairs[order]) - pairs[order]), 0, pairs[order])
    gap = taken @ switching.ravel()[order] - (pairs * weights.ravel()) @ switching.ravel()
    return max(float(gap) / 2, 0.0)
