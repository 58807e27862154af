"""Find the steady state a = σ(β z) that a start leads to, and how stable it is.

The symbols are those of docs/model.md, "The limit". S and M are the diagonal matrices of the gains
s and the masses m.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from meanfield import checks, defaults
from meanfield.checks import Floats
from meanfield.graphon import BlockGraphon
from meanfield.limit.dynamics import Flow, logistic

# The flow is integrated in ever longer stretches, counted in revisions of the slowest agents.
_FIRST_STRETCH = 25.0
_LONGEST_STRETCH = 20_000.0
# If Newton's method moves further than this, it may have jumped to another steady state.
_LARGEST_NEWTON_MOVE = 0.02
_DAMPING = 0.7
_REPLIES_PER_ROUND = (4, 16, 64, 256, 1024)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A state in which the mean field rests.

    `adoption` is the share playing stag in each block, and `J1` is the share overall. `rate` is the
    slowest rate at which a small disturbance dies out; it is negative if one grows.
    """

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
    agents = graphon.behaviour
    flow = Flow.of(graphon, theta)
    start = agents.started(checks.initial_shares(initial, graphon.blocks))
    if _ends_as_fair_coins_do(graphon, flow, start):
        return state_at(graphon, from_fair_coins(flow))
    return state_at(graphon, _follow_flow(flow, start, agents.slowest_clock))


def _ends_as_fair_coins_do(graphon: BlockGraphon, flow: Flow, start: Floats) -> bool:
    """Return whether `start` is sure to lead to the same state as a = 1/2, which is quick to find.

    That is so if there is only one state. Without a bias, it is also so if every block starts on
    the side of 1/2 that θ favours, since that side holds only one state.
    """
    if graphon.kappa < 1:
        return True
    if flow.bias.any():
        return False
    on_favoured_side = flow.theta != 0.5 and np.all((start - 0.5) * (0.5 - flow.theta) >= 0)
    return bool(on_favoured_side or np.all(start == 0.5) or graphon.kappa == 1)


def state_at(graphon: BlockGraphon, adoption: Floats) -> SteadyState:
    """Return the `SteadyState` for an `adoption` that is known to be steady."""
    rate = relaxation_rate(graphon, gain(graphon.beta, adoption))
    return SteadyState(adoption, float(graphon.masses @ adoption), rate)


def gain(beta: Floats, adoption: Floats) -> Floats:
    """Return s = β a (1 − a): how strongly a block's adoption answers a change in its incentive."""
    return beta * adoption * (1 - adoption)


def margin(graphon: BlockGraphon, gains: Floats) -> float:
    """Return the margin of stability: 1 less the top eigenvalue of S W M. It is 0 at a bifurcation.

    S W M has the same eigenvalues as the symmetric matrix √(SM) W √(SM).
    """
    root = np.sqrt(gains * graphon.masses)
    return float(1 - np.linalg.eigvalsh(root[:, None] * graphon.weights * root)[-1])


def relaxation_rate(graphon: BlockGraphon, gains: Floats) -> float:
    """Return the slowest rate at which a small disturbance dies out.

    It is the least eigenvalue of R (I − S W M) among the blocks that revise, where R is the
    diagonal matrix of their clock rates.
    """
    if (graphon.clock_rate == 1).all():
        return margin(graphon, gains)
    active = ~graphon.behaviour.committed & (graphon.masses > 0)
    if not active.any():
        return 1.0
    root = np.sqrt(graphon.clock_rate * gains * graphon.masses)
    decay = np.diag(graphon.clock_rate) - root[:, None] * graphon.weights * root
    return float(np.linalg.eigvalsh(decay[np.ix_(active, active)])[0])


def from_fair_coins(flow: Flow) -> Floats:
    """Return the adoption that is reached from a = 1/2, for one flow or a stack of them.

    For θ < 1/2 the flow rises from 1/2, where σ is concave. So there is one fixed point above
    1/2, and Newton's method falls to it monotonically from a = 1. θ > 1/2 is the mirror image.
    A bias breaks this argument, so a flow with one is iterated instead.
    """
    if flow.bias.any():
        return _iterate_replies(flow)
    favoured_side = float(np.sign(0.5 - flow.theta))
    return newton(flow, np.full(flow.matrix.shape[:-1], 0.5 + 0.5 * favoured_side))


def _iterate_replies(flow: Flow) -> Floats:
    """Return the state reached from fair coins by damped replies, finished by Newton's method.

    This is exact where there is one state. Among several, it follows the flow only roughly.
    """
    # A block that heeds nobody, such as a committed one, starts at its reply; the others at 1/2.
    heeds_nobody = ~flow.matrix.any(axis=-1)
    state = logistic(np.where(heeds_nobody, flow.bias, 0.0))
    is_contraction = (flow.matrix.sum(axis=-1) < 4).all(axis=-1)  # κ < 1
    for replies in _REPLIES_PER_ROUND:
        for _ in range(replies):
            state = state + _DAMPING * (flow.reply(state) - state)
        polished = newton(flow, state, steps=12)
        stayed_near = np.abs(polished - state).max(axis=-1) < _LARGEST_NEWTON_MOVE
        solved = np.abs(flow.reply(polished) - polished).max(axis=-1) < 1e-12
        done = solved & (is_contraction | stayed_near)
        if done.all():
            break
    return np.where(done[..., None], polished, state)


def newton(flow: Flow, guess: Floats, steps: int = 120) -> Floats:
    """Return the result of Newton's method for a = σ(β z), from one guess or a stack of them.

    It works on a − 1/2, which keeps its digits where the fixed point is ill-conditioned. The result
    need not have converged.
    """
    centred = guess - 0.5
    identity = np.eye(flow.matrix.shape[-1])
    for _ in range(steps):
        # Vectors are columns (..., K, 1) here, so that `@` and `solve` work on stacks.
        field = flow.matrix @ (centred + (0.5 - flow.theta))[..., None] + flow.bias[..., None]
        centred_reply = 0.5 * np.tanh(0.5 * field)
        residual = centred[..., None] - centred_reply
        jacobian = identity - (0.25 - centred_reply**2) * flow.matrix
        try:
            step = np.linalg.solve(jacobian, residual)[..., 0]
        except np.linalg.LinAlgError:
            step = (np.linalg.pinv(jacobian) @ residual)[..., 0]
        centred = np.clip(centred - step, -0.5, 0.5)
        if np.abs(step).max() < 1e-13:
            break
    return centred + 0.5


def _follow_flow(flow: Flow, start: Floats, slowest_clock: float) -> Floats:
    """Return the state that `start` leads to, by integrating until Newton's method barely moves."""
    state = start
    stretch = _FIRST_STRETCH
    while True:
        duration = stretch / slowest_clock
        state = flow.solution(state, duration)(duration)
        polished = newton(flow, state)
        move = np.abs(polished - state).max()
        # Where the flow is slowest, at a bifurcation, it never gets that close.
        if move < 1e-9 or stretch > _LONGEST_STRETCH:
            break
        stretch *= 2
    converged = np.abs(newton(flow, polished, steps=1) - polished).max() < 1e-7
    return polished if converged and move < _LARGEST_NEWTON_MOVE else state
