"""Block graphons from functions W(x, y) and β(x) on the unit interval."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meanfield import checks, defaults
from meanfield.checks import Floats, InputError
from meanfield.graphon import MAX_BLOCKS, BlockGraphon, Population
from meanfield.limit.steady import steady_state

Profile = Callable[[float], float]
Kernel = Callable[[float, float], float]

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)


@dataclass(frozen=True, eq=False)
class Discretisation:
    """A block `graphon` and an estimate of the `error` of its J₁.

    The estimate is the larger change in J₁ on moving to half as many blocks, or to one more than
    that, since a jump can hide on the edge of a cell. For smooth functions the error falls as
    1/blocks², and the estimate is about three times the true error.
    """

    graphon: BlockGraphon
    error: float


def discretise(
    weights: Kernel | float, beta: Profile | float, blocks: int = 64, theta: float = defaults.THETA
) -> Discretisation:
    """Turn a graphon given by functions on [0, 1] into a block graphon.

    Args:
        weights: the link probability W(x, y), symmetric; a function or a constant.
        beta: the rationality β(x); a function or a constant.
        blocks: how many equal cells to average them over.
        theta: the difficulty of the hunt, used only to estimate the error.

    Returns:
        The `graphon`, and an estimate of the `error` that the cells cause in its J₁.

    Example:
        >>> meanfield.discretise(lambda x, y: x * y, beta=3, blocks=16).graphon.blocks
        16
    """
    blocks = checks.whole("blocks", blocks, 4, MAX_BLOCKS)
    fine, *coarse = (
        _cell_averages(weights, beta, count) for count in (blocks, blocks // 2, blocks // 2 + 1)
    )
    value = steady_state(fine, theta).J1
    return Discretisation(fine, max(abs(steady_state(g, theta).J1 - value) for g in coarse))


def population_of(beta: Profile | float, blocks: int) -> Population:
    """Equal types, each with the mean of β(x) over its cell."""
    values = _evaluate("beta", beta, checks.MAX_BETA, _points(blocks))
    means = values.reshape(blocks, -1) @ _NODE_WEIGHTS / 2
    return Population(np.full(blocks, 1 / blocks), means, [f"type {k + 1}" for k in range(blocks)])


def _cell_averages(weights: Kernel | float, beta: Profile | float, blocks: int) -> BlockGraphon:
    x, y = np.meshgrid(_points(blocks), _points(blocks), indexing="ij")
    values = _evaluate("W", weights, 1, x, y)
    i, j = np.unravel_index(np.abs(values - values.T).argmax(), values.shape)
    if abs(values[i, j] - values[j, i]) > 1e-9:
        raise InputError(
            f"W must be symmetric, but W({x[i, j]:.4g}, {y[i, j]:.4g}) is {values[i, j]:.6g} "
            f"and W({y[i, j]:.4g}, {x[i, j]:.4g}) is {values[j, i]:.6g}"
        )
    cells = values.reshape(blocks, len(_NODES), blocks, len(_NODES))
    means = np.einsum("ipjq,p,q->ij", cells, _NODE_WEIGHTS, _NODE_WEIGHTS) / 4
    types = population_of(beta, blocks)
    return BlockGraphon(types.masses, types.beta, np.clip((means + means.T) / 2, 0, 1), types.types)


def _points(blocks: int) -> Floats:
    points: Floats = (np.arange(blocks)[:, None] + (_NODES + 1) / 2).ravel() / blocks
    return points


def _evaluate(
    name: str, function: Callable[..., float] | float, high: float, *points: Floats
) -> Floats:
    """Call a user's function one point at a time, so that it may use `if`, `min` and `math`."""
    if not callable(function):
        return np.full(points[0].shape, checks.number(name, function, 0, high))
    values: Floats = np.vectorize(function, otypes=[np.float64])(*points)
    for bad in np.argwhere(~((values >= 0) & (values <= high)))[:1]:
        where = ", ".join(f"{axis[tuple(bad)]:.4g}" for axis in points)
        checks.number(f"{name}({where})", values[tuple(bad)], 0, high)
    return values
