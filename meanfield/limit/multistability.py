"""Every steady state of two blocks, and the stable states of more."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
from numpy.typing import ArrayLike

from meanfield import checks, defaults
from meanfield.checks import Floats
from meanfield.graphon import BlockGraphon
from meanfield.limit.dynamics import Flow, logistic
from meanfield.limit.steady import SteadyState, newton, state_at, steady_state

_SAME_STATE = 1e-6
_SAME_NEAR_A_FOLD = 1e-4
_FIELD_RESOLUTION = 1e-7
_MOST_BOXES = 20_000
_ALL_CORNERS_UP_TO = 8


def steady_states(
    graphon: BlockGraphon, theta: float = defaults.THETA, initial: ArrayLike = defaults.INITIAL
) -> tuple[SteadyState, ...]:
    """Find the states in which adoption can rest among infinitely many agents.

    Args:
        graphon: a `BlockGraphon`.
        theta: the difficulty of the hunt, from 0 to 1.
        initial: the share playing stag at the start: one number, or one a block.

    Returns:
        States as from `steady_state`, in order of J₁. With one or two blocks these are all of them.
        With more they are the lowest, the highest, the one reached from `initial` and, up to 8
        blocks, the stable ones reached when each block starts on all hare or all stag. A single
        entry always means that there is no other.

    Example:
        >>> sharp = meanfield.BlockGraphon([1], [10], [[1]])
        >>> [state.stable for state in meanfield.steady_states(sharp, theta=0.45)]
        [True, False, True]
    """
    theta = checks.share("theta", theta)
    found = [steady_state(graphon, theta, initial)]
    if graphon.kappa <= 1:
        return tuple(found)

    def add(adoption: Floats) -> None:
        if not any(same_state(adoption, state.adoption) for state in found):
            found.append(state_at(graphon, adoption))

    # The flow is monotone, so the two extreme starts bracket every steady state.
    for extreme in (0.0, 1.0):
        add(steady_state(graphon, theta, extreme).adoption)
    if len(found) > 1 and graphon.blocks <= 2:
        for adoption in _all_roots(Flow.of(graphon, theta)):
            add(adoption)
    elif len(found) > 1 and graphon.blocks <= _ALL_CORNERS_UP_TO:
        corners = np.array(list(product((0.0, 1.0), repeat=graphon.blocks)))
        return with_states_near(graphon, theta, found, corners)
    return _in_order(found)


def with_states_near(
    graphon: BlockGraphon, theta: float, known: Sequence[SteadyState], shares: Floats
) -> tuple[SteadyState, ...]:
    """The `known` states, and every stable one that the flow reaches from a row of `shares`."""
    flow, found = Flow.of(graphon, theta), list(known)
    points = np.unique(shares, axis=0)
    for _ in range(20):
        for _ in range(100):
            points = points + 0.2 * (
                logistic((points - theta) @ flow.matrix.T + flow.bias) - points
            )
        points = points[np.unique(points.round(4), axis=0, return_index=True)[1]]
    for point in points:
        adoption = newton(flow, point)
        solved = np.abs(flow.reply(adoption) - adoption).max() < 1e-9
        new = solved and not any(same_state(adoption, state.adoption) for state in found)
        if new and (state := state_at(graphon, adoption)).stable:
            found.append(state)
    return _in_order(found)


def stable_states(
    graphon: BlockGraphon, theta: float, nearby: Sequence[SteadyState] = ()
) -> tuple[SteadyState, ...]:
    """Find them without following the flow, which near a fold takes very long.

    Beyond two blocks, the search starts from the corners and from the states of `nearby` settings.
    """
    if graphon.kappa <= 1:
        return (steady_state(graphon, theta),)
    flow, blocks = Flow.of(graphon, theta), graphon.blocks
    if blocks <= 2:
        roots = _all_roots(flow)
    else:
        starts = [np.zeros(blocks), np.ones(blocks)]
        if blocks <= _ALL_CORNERS_UP_TO:
            starts = [np.array(corner) for corner in product((0.0, 1.0), repeat=blocks)]
        starts += [state.adoption for state in nearby if len(state.adoption) == blocks]
        roots = _roots_from(flow, np.array(starts))
    found: list[SteadyState] = []
    for root in roots:
        new = all(np.abs(root - state.adoption).max() > _SAME_NEAR_A_FOLD for state in found)
        # At a pitchfork itself the one state has the rate 0, and it still attracts.
        if new and (state := state_at(graphon, root)).rate > -1e-9:
            found.append(state)
    return _in_order(found) or (steady_state(graphon, theta),)


def _roots_from(flow: Flow, points: Floats) -> Floats:
    """Move towards a stable state by repeated replies, and finish with Newton's method."""
    for _ in range(200):
        points = (points + flow.reply(points)) / 2
    roots = newton(flow, np.unique(points.round(6), axis=0), 40)
    solved: Floats = roots[np.abs(flow.reply(roots) - roots).max(axis=1) < 1e-12]
    return solved


def _in_order(states: Sequence[SteadyState]) -> tuple[SteadyState, ...]:
    return tuple(sorted(states, key=lambda state: (state.J1, *state.adoption)))


def same_state(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() < _SAME_STATE)


def _all_roots(flow: Flow) -> Floats:
    """Solve h = C (σ(h) − θ) + bias by halving boxes and dropping those that cannot hold a root.

    The boxes start cut where h_k − C_kk σ(h_k) turns. Each residual is then monotone in each
    coordinate, so its range over a box is its range over the corners, and no root is missed.
    """
    (matrix, theta, bias, _), size = flow, len(flow.matrix)
    corners = np.array(list(product((0.0, 1.0), repeat=size)))
    pieces = [list(pairwise(_cuts(matrix[k], k, theta, bias[k]))) for k in range(size)]
    boxes = np.array(list(product(*pieces)))
    low, width = boxes[..., 0], boxes[..., 1] - boxes[..., 0]
    slack = 1e-15 * (1 + matrix.sum(axis=1) + np.abs(bias))
    while True:
        fields = low[:, None] + width[:, None] * corners
        residual = fields - (logistic(fields) - theta) @ matrix.T - bias
        keep = np.all((residual.min(axis=1) <= slack) & (residual.max(axis=1) >= -slack), axis=1)
        low, width = low[keep], width[keep]
        if width.max() < _FIELD_RESOLUTION or len(low) > _MOST_BOXES:
            break
        low = (low[:, None] + width[:, None] / 2 * corners).reshape(-1, size)
        width = np.repeat(width / 2, len(corners), axis=0)
    guesses = np.unique(logistic(low + width / 2), axis=0)
    roots = newton(flow, guesses)
    converged = np.abs(newton(flow, roots, 1) - roots).max(axis=1) < 1e-9
    _, distinct = np.unique(roots[converged].round(7), axis=0, return_index=True)
    result: Floats = roots[converged][distinct]
    return result


def _cuts(row: Floats, k: int, theta: float, bias: float) -> list[float]:
    low, high = bias - theta * row.sum() - 1, bias + (1 - theta) * row.sum() + 1
    turn = 2 * np.arccosh(np.sqrt(row[k]) / 2) if row[k] > 4 else np.inf
    return [low, *(cut for cut in (-turn, turn) if low < cut < high), high]
