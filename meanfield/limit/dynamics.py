"""The mean-field flow da/dt = σ(β z) − a and its potential (docs/model.md, "The limit").

SciPy is imported where it is used, here and throughout this package, so that a design can be
printed without waiting for it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from meanfield import checks, defaults
from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, InputError
from meanfield.graphon import BlockGraphon

# Clock rates that differ by more than this factor need a solver for stiff equations.
_STIFF_RATE_RATIO = 20
# A trajectory is integrated in stretches of this many revisions of the slowest agents.
_REVISIONS_PER_STRETCH = 50
_AT_REST = 1e-11  # the largest change in adoption over one stretch


def logistic(field: Floats) -> Floats:
    """Return σ(field) = 1/(1 + exp(−field)), in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * field)


class Flow(NamedTuple):
    """The equation da/dt = rate × (σ(matrix (a − θ) + bias) − a) for the adoption a of K blocks.

    The matrix may be a stack (..., K, K), so that many graphons can be solved at once.
    """

    matrix: Floats  # β_k W_kl m_l, with a row of zeros for a committed block
    theta: float  # the common θ
    bias: Floats  # what a block's own θ or its commitment adds to its field
    rate: Floats  # each block's clock rate

    @staticmethod
    def among(masses: Floats, agents: Behaviour, weights: Floats, theta: float) -> "Flow":
        """Return the flow for bare arrays, which spares a search the checks of a graphon."""
        return Flow(
            matrix=agents.active_beta[:, None] * weights * masses,
            theta=theta,
            bias=agents.bias(theta, weights @ masses),
            rate=agents.clock_rate,
        )

    @staticmethod
    def of(graphon: BlockGraphon, theta: float) -> "Flow":
        """Return the flow on a graphon."""
        return Flow.among(graphon.masses, graphon.behaviour, graphon.weights, theta)

    def field(self, adoption: Floats) -> Floats:
        """Return each block's field β z: the log-odds that an agent who revises plays stag."""
        column = (adoption - self.theta)[..., None]
        return np.asarray((self.matrix @ column)[..., 0] + self.bias)

    def reply(self, adoption: Floats) -> Floats:
        """Return each block's logit reply σ(β z). A steady state is its own reply."""
        return logistic(self.field(adoption))

    def solution(self, start: Floats, end: float) -> Callable[[Any], Floats]:
        """Integrate from `start`, and return adoption as a function of times in [0, end]."""
        from scipy.integrate import solve_ivp

        # Centred on 1/2, so that the symmetric state at θ = 1/2 stays put exactly.
        def drift(_time: float, centred: Floats) -> Floats:
            field = self.matrix @ (centred + (0.5 - self.theta)) + self.bias
            return np.asarray(self.rate * (0.5 * np.tanh(0.5 * field) - centred))

        stiff = self.rate.max() > _STIFF_RATE_RATIO * self.rate.min()
        method = "LSODA" if stiff else "DOP853"
        centred_at = solve_ivp(
            drift, (0, end), start - 0.5, method=method, rtol=1e-11, atol=1e-13, dense_output=True
        ).sol
        return lambda times: np.clip(centred_at(times).T + 0.5, 0, 1)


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
    state = graphon.behaviour.started(checks.initial_shares(initial, graphon.blocks))
    instants = np.atleast_1d(np.asarray(times, dtype=np.float64))
    if instants.ndim != 1 or not np.all(np.isfinite(instants) & (instants >= 0)):
        raise InputError("times must be a list of finite numbers, none negative")
    flow = Flow.of(graphon, theta)
    path = np.empty((len(instants), graphon.blocks))
    stretch = _REVISIONS_PER_STRETCH / graphon.behaviour.slowest_clock
    now = 0.0
    while (ahead := instants >= now).any():
        solution = flow.solution(state, stretch)
        # Times beyond this stretch get its last state, which stands if the flow has come to rest.
        path[ahead] = solution(np.minimum(instants[ahead] - now, stretch))
        previous = state
        state = solution(stretch)
        now += stretch
        if np.abs(state - previous).max() < _AT_REST:
            break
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
    stag_masses = graphon.masses * checks.initial_shares(adoption, graphon.blocks)
    own_theta = graphon.behaviour.theta(checks.share("theta", theta))
    return float(stag_masses @ (0.5 * graphon.weights @ stag_masses - own_theta * graphon.degrees))
