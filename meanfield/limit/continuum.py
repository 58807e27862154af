"""Turn functions W(x, y) and β(x) on the unit interval into a block graphon.

The interval is cut into equal cells, and the functions are averaged over each.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meanfield import checks, defaults
from meanfield.checks import Floats, InputError
from meanfield.graphon import MAX_BLOCKS, BlockGraphon, Population
from meanfield.limit.steady import steady_state

Profile = Callable[[float], float]
Kernel = Callable[[float, float], float]

# Three-point Gauss-Legendre quadrature on [−1, 1]. Its weights sum to 2.
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(3)
_SYMMETRY_TOLERANCE = 1e-9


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
    fine = _cell_averages(weights, beta, blocks)
    coarser = [_cell_averages(weights, beta, count) for count in (blocks // 2, blocks // 2 + 1)]
    adoption = steady_state(fine, theta).J1
    error = max(abs(steady_state(coarse, theta).J1 - adoption) for coarse in coarser)
    return Discretisation(fine, error)


def population_of(beta: Profile | float, blocks: int) -> Population:
    """Return `blocks` types of equal mass, each with the mean of β(x) over its cell."""
    values = _evaluate("beta", beta, checks.MAX_BETA, _quadrature_points(blocks))
    means = values.reshape(blocks, -1) @ _NODE_WEIGHTS / 2
    return Population(np.full(blocks, 1 / blocks), means, [f"type {k + 1}" for k in range(blocks)])


def _cell_averages(weights: Kernel | float, beta: Profile | float, blocks: int) -> BlockGraphon:
    """Return the graphon whose weights are the means of W(x, y) over each two cells."""
    points = _quadrature_points(blocks)
    x, y = np.meshgrid(points, points, indexing="ij")
    values = _evaluate("W", weights, 1, x, y)
    _require_symmetric(values, points)
    by_cell = values.reshape(blocks, len(_NODES), blocks, len(_NODES))
    means = np.einsum("ipjq,p,q->ij", by_cell, _NODE_WEIGHTS, _NODE_WEIGHTS) / 4
    symmetric = np.clip((means + means.T) / 2, 0, 1)
    population = population_of(beta, blocks)
    return BlockGraphon(population.masses, population.beta, symmetric, population.types)


def _require_symmetric(values: Floats, points: Floats) -> None:
    """Raise an `InputError` that names the points where W is least symmetric, if it is not."""
    i, j = np.unravel_index(np.abs(values - values.T).argmax(), values.shape)
    if abs(values[i, j] - values[j, i]) > _SYMMETRY_TOLERANCE:
        x, y = points[i], points[j]
        raise InputError(
            f"W must be symmetric, but W({x:.4g}, {y:.4g}) is {values[i, j]:.6g} "
            f"and W({y:.4g}, {x:.4g}) is {values[j, i]:.6g}"
        )


def _quadrature_points(blocks: int) -> Floats:
    """Return the quadrature's nodes in each cell of [0, 1], in rising order."""
    points: Floats = (np.arange(blocks)[:, None] + (_NODES + 1) / 2).ravel() / blocks
    return points


def _evaluate(
    name: str, function: Callable[..., float] | float, largest: float, *coordinates: Floats
) -> Floats:
    """Return the values of a user's function or constant, which must lie in [0, `largest`].

    A function is called one point at a time, so that it may use `if`, `min` and `math`.
    """
    if not callable(function):
        return np.full(coordinates[0].shape, checks.number(name, function, 0, largest))
    values: Floats = np.vectorize(function, otypes=[np.float64])(*coordinates)
    in_range = (values >= 0) & (values <= largest)
    if not in_range.all():
        first_bad = tuple(np.argwhere(~in_range)[0])
        where = ", ".join(f"{axis[first_bad]:.4g}" for axis in coordinates)
        # This check fails, with the usual message for a number out of range.
        checks.number(f"{name}({where})", values[first_bad], 0, largest)
    return values
