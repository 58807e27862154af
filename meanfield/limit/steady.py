"""The steady state that a start leads to."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from meanfield import checks, defaults
from meanfield.checks import Floats
from meanfield.graphon import BlockGraphon, coupling
from meanfield.limit.dynamics import flow

_LONGEST_FLOW = 20_000.0


@dataclass(frozen=True, eq=False)
class SteadyState:
    """`adoption` of each block, their mean `J1`, and the slowest relaxation `rate`."""

    adoption: Floats
    J1: float
    rate: float

    @property
    def stable(self) -> bool:
        """Whether a small disturbance dies out."""
        return self.rate > 0


def steady_state(
    graphon: BlockGraphon, theta: float = defaults.THETA, initial: ArrayLike = defaults.INITIAL
) -> SteadyState:
    """Find where adoption comes to rest among infinitely many agents.

    Args:
        graphon: a `BlockGraphon`.
        theta: the difficulty of the hunt, from 0 to 1.
        initial: the share playing stag at the start: one number, or one a block.

    Returns:
        The state that the start leads to: `adoption` (the share playing stag in each block), `J1`
        (overall), `rate` (how fast a small disturbance dies out) and `stable`.

    Example:
        >>> graphon = meanfield.design().graphon
        >>> meanfield.steady_state(graphon).adoption.round(3).tolist()
        [0.558, 0.766]
    """
    theta = checks.share("theta", theta)
    start = checks.initial_shares(initial, graphon.blocks)
    matrix = coupling(graphon.masses, graphon.beta, graphon.weights)
    favoured_side = np.all((start - 0.5) * (0.5 - theta) >= 0) and theta != 0.5
    if favoured_side or np.all(start == 0.5) or graphon.kappa <= 1:
        return state_at(graphon, from_fair_coins(matrix, theta))
    return state_at(graphon, _follow_flow(matrix, theta, start))


def state_at(graphon: BlockGraphon, adoption: Floats) -> SteadyState:
    rate = relaxation_rate(graphon, gain(graphon.beta, adoption))
    return SteadyState(adoption, float(graphon.masses @ adoption), rate)


def gain(beta: Floats, adoption: Floats) -> Floats:
    """s = β a (1 − a): how strongly a block answers a change in its incentive."""
    return beta * adoption * (1 - adoption)


def relaxation_rate(graphon: BlockGraphon, gains: Floats) -> float:
    """1 less the top eigenvalue of S W M, which is similar to a symmetric matrix."""
    root = np.sqrt(gains * graphon.masses)
    return float(1 - np.linalg.eigvalsh(root[:, None] * graphon.weights * root)[-1])


def from_fair_coins(matrix: Floats, theta: float) -> Floats:
    """The state reached from a = 1/2, for a coupling matrix or a stack of them.

    For θ < 1/2 the flow rises from 1/2, where σ is concave. So there is one fixed point above
    1/2, and Newton's method falls to it monotonically from a = 1. θ > 1/2 is the mirror image.
    """
    side = float(np.sign(0.5 - theta))
    return newton(matrix, theta, np.full(matrix.shape[:-1], 0.5 + 0.5 * side))


def newton(matrix: Floats, theta: float, guess: Floats, steps: int = 120) -> Floats:
    """Newton's method on a − 1/2, which keeps its digits where the fixed point is ill-posed."""
    centred = guess - 0.5
    identity = np.eye(matrix.shape[-1])
    for _ in range(steps):
        reply = 0.5 * np.tanh(0.5 * (matrix @ (centred + (0.5 - theta))[..., None]))
        residual = centred[..., None] - reply
        jacobian = identity - (0.25 - reply**2) * matrix
        try:
            step = np.linalg.solve(jacobian, residual)[..., 0]
        except np.linalg.LinAlgError:
            step = (np.linalg.pinv(jacobian) @ residual)[..., 0]
        centred = np.clip(centred - step, -0.5, 0.5)
        if np.abs(step).max() < 1e-13:
            break
    return centred + 0.5


def _follow_flow(matrix: Floats, theta: float, start: Floats) -> Floats:
    """Integrate until Newton's method has next to nothing left to do."""
    state, leg = start, 25.0
    while True:
        state = flow(matrix, theta, state, leg)(leg)
        polished = newton(matrix, theta, state)
        # Where the flow is slowest, at a bifurcation, it never gets that close.
        if np.abs(polished - state).max() < 1e-9 or leg > _LONGEST_FLOW:
            settled = np.abs(newton(matrix, theta, polished, 1) - polished).max() < 1e-7
            return polished if settled and np.abs(polished - state).max() < 0.02 else state
        leg *= 2
