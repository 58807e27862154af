"""The mean-field flow da/dt = σ(β z) − a and its potential.

SciPy is imported where it is used, here and throughout this package, so that a design can be
printed without waiting for it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meanfield import checks, defaults
from meanfield.checks import Floats, InputError
from meanfield.graphon import BlockGraphon, coupling


def logistic(field: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * field)


def flow(matrix: Any, theta: float, start: Floats, end: float) -> Callable[[Any], Floats]:
    """The solution on [0, end] for a coupling matrix, as a function of time."""
    from scipy.integrate import solve_ivp

    # Centred on 1/2, so that the symmetric state at θ = 1/2 stays put exactly.
    def drift(_: float, centred: Floats) -> Floats:
        change: Floats = 0.5 * np.tanh(0.5 * (matrix @ (centred + (0.5 - theta)))) - centred
        return change

    solution = solve_ivp(
        drift, (0, end), start - 0.5, method="DOP853", rtol=1e-11, atol=1e-13, dense_output=True
    ).sol
    return lambda times: np.clip(solution(times).T + 0.5, 0, 1)


def trajectory(
    graphon: BlockGraphon,
    times: ArrayLike,
    theta: float = defaults.THETA,
    initial: ArrayLike = defaults.INITIAL,
) -> Floats:
    """Follow adoption over time among infinitely many agents.

    Args:
        graphon: a `BlockGraphon`.
        times: when to look. An agent revises once a time unit on average.
        theta: the difficulty of the hunt, from 0 to 1.
        initial: the share playing stag at the start: one number, or one a block.

    Returns:
        The share playing stag, with a row for each time and a column for each block.

    Example:
        >>> meanfield.trajectory(meanfield.design().graphon, [0, 2]).round(2).tolist()
        [[0.5, 0.5], [0.54, 0.68]]
    """
    theta = checks.share("theta", theta)
    state = checks.initial_shares(initial, graphon.blocks)
    instants = np.atleast_1d(np.asarray(times, dtype=np.float64))
    if instants.ndim != 1 or not np.all(np.isfinite(instants) & (instants >= 0)):
        raise InputError("times must be a list of finite numbers, none negative")
    matrix = coupling(graphon.masses, graphon.beta, graphon.weights)
    path = np.empty((len(instants), graphon.blocks))
    now, leg = 0.0, 50.0
    while (ahead := instants >= now).any():
        solution = flow(matrix, theta, state, leg)
        path[ahead] = solution(np.minimum(instants[ahead] - now, leg))
        state, previous, now = solution(leg), state, now + leg
        if np.abs(state - previous).max() < 1e-11:
            break  # at rest: later times keep this state
    return path


def potential(graphon: BlockGraphon, adoption: ArrayLike, theta: float = defaults.THETA) -> float:
    """Compute the game's potential, Φ = ½ ∬ W a a − θ ∫ a D, which best replies climb.

    Args:
        graphon: a `BlockGraphon`.
        adoption: the share playing stag, a: one number, or one a block.
        theta: the difficulty of the hunt, from 0 to 1.

    Returns:
        Φ, which is 0 when all play hare.
    """
    playing = graphon.masses * checks.initial_shares(adoption, graphon.blocks)
    theta = checks.share("theta", theta)
    return float(playing @ (0.5 * graphon.weights @ playing - theta * graphon.degrees))
