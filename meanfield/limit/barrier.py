"""Estimate the free-energy barrier that keeps a dense network near a steady state."""

import numpy as np
from numpy.typing import NDArray

from meanfield.checks import Floats
from meanfield.graphon import BlockGraphon
from meanfield.limit.dynamics import Flow, logistic

_PATH_POINTS = 200
_MOST_ITERATIONS = 60
_BISECTIONS = 30
_SATURATING_FIELD = 40  # beyond this, the logistic function is 0 or 1 to machine precision


def barrier(graphon: BlockGraphon, theta: float, home: Floats, level: float) -> float:
    """Return B such that the time from the state `home` to `level` grows roughly as exp(nB).

    A push h, added to the field of every agent who revises, holds overall adoption at each value on
    the way to `level`. B is the largest rise in the work ∫ h dJ₁ along that way. It is exact on a
    complete graph with one β, and otherwise a guess.
    """
    flow = Flow.of(graphon, theta)
    masses = graphon.masses
    revises = ~graphon.behaviour.committed
    start = masses @ home
    edges = np.linspace(start, level, _PATH_POINTS + 1)
    targets = (edges[1:] + edges[:-1]) / 2

    # All targets are solved at once, with one row for each.
    adoption = np.tile(home, (_PATH_POINTS, 1))
    push = np.zeros((_PATH_POINTS, 1))
    for _ in range(_MOST_ITERATIONS):
        field = (adoption - theta) @ flow.matrix.T + flow.bias
        push = _push_to_reach(targets, field, masses, revises)
        previous = adoption
        adoption = logistic(field + push * revises)
        if np.abs(adoption - previous).max() < 1e-4:
            break
    work = np.cumsum(np.append(0, push * (level - start) / _PATH_POINTS))
    return float((work - np.minimum.accumulate(work)).max())


def _push_to_reach(
    targets: Floats, field: Floats, masses: Floats, revises: NDArray[np.bool_]
) -> Floats:
    """Return, for each row of `field`, the push that brings overall adoption to its target."""
    low = -field.max(axis=1, keepdims=True) - _SATURATING_FIELD
    high = -field.min(axis=1, keepdims=True) + _SATURATING_FIELD
    for _ in range(_BISECTIONS):
        push: Floats = (low + high) / 2
        too_strong = logistic(field + push * revises) @ masses[:, None] > targets[:, None]
        low = np.where(too_strong, low, push)
        high = np.where(too_strong, push, high)
    return push
