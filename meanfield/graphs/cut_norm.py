"""The cut-norm distance between a graph and a block graphon, with each agent in its own block.

It is the cut norm of the difference D, where Dᵢⱼ = Aᵢⱼ − Wᵢⱼ off the diagonal and Dᵢᵢ = 0.
See "Cut norm" in the opening section of docs/networks.md.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meanfield.checks import Floats, Ints

EXACT_UP_TO = 20
_DENSE_UP_TO = 500
_EIGENVECTORS_UP_TO = 300_000
_MAX_ALTERNATIONS = 12


@dataclass(frozen=True)
class CutNorm:
    """Bounds on max over S, T of |Σ (A_ij − W_ij)| / n², summed over i in S, j in T, i ≠ j."""

    lower: float
    upper: float
    exact: bool


class _Difference:
    """The symmetric matrix D. It is dense, so only its products with vectors are computed."""

    def __init__(self, adjacency: Any, blocks: Ints, weights: Floats) -> None:
        self.n = len(blocks)
        self._adjacency = adjacency
        self._blocks = blocks
        self._weights = weights
        self._own_weight = np.diag(weights)[blocks]

    def times(self, x: Floats) -> Floats:
        """Return D x."""
        block_sums = np.bincount(self._blocks, x, len(self._weights))
        expected = (self._weights @ block_sums)[self._blocks] - self._own_weight * x
        return np.asarray(self._adjacency @ x - expected)

    def dense(self) -> Floats:
        """Return D as an array."""
        return np.array([self.times(column) for column in np.eye(self.n)])


def cut_norm(adjacency: Any, blocks: Ints, weights: Floats) -> CutNorm:
    """Return the cut norm for a small graph, and a lower and an upper bound for a larger one.

    `blocks` holds each agent's block, and `weights` the graphon's value on each pair of blocks.
    """
    n = len(blocks)
    difference = _Difference(adjacency, blocks, weights)
    if n <= EXACT_UP_TO:
        value = _largest_cut(difference.dense()) / n**2
        return CutNorm(value, value, exact=True)

    # No cut holds more than all the surplus of links, or all the deficit.
    rows, columns = adjacency.nonzero()
    row_sums = difference.times(np.ones(n))
    surplus = float((1 - weights[blocks[rows], blocks[columns]]).sum())
    deficit = surplus - float(row_sums.sum())
    upper = max(surplus, deficit)

    # A search starts from the agents at which one of these is positive. The sine is arbitrary.
    degrees = adjacency @ np.ones(n)
    starts = [np.ones(n), row_sums, degrees - np.median(degrees), np.sin(np.arange(n))]
    if n <= _EIGENVECTORS_UP_TO and upper > 1e-9:
        spectral_norm, vector = _largest_eigenpair(difference)
        upper = min(upper, n * spectral_norm)
        starts += [vector, -vector]
    lower = max(
        _improved_cut(difference, (start > 0).astype(np.float64), sign)
        for start in starts
        for sign in (1, -1)
    )
    return CutNorm(lower / n**2, max(upper, lower) / n**2, exact=upper <= lower)


def _largest_cut(matrix: Floats) -> float:
    """Return the largest absolute sum over a set of rows and a set of columns.

    Every set of rows is tried. Its best columns are all those whose sums have one sign.
    """
    # Combining the subsets of two halves keeps the arrays small.
    half = len(matrix) // 2
    second_half_sums = _subset_sums(matrix[half:])
    best = 0.0
    for first_half_sum in _subset_sums(matrix[:half]):
        sums = first_half_sum + second_half_sums
        # The larger of the positive and the negative part of x is (Σ|x| + |Σx|) / 2.
        best = max(best, (np.abs(sums).sum(axis=1) + np.abs(sums.sum(axis=1))).max() / 2)
    return float(best)


def _subset_sums(rows: Floats) -> Floats:
    """Return the sum of each subset of the rows. The bits of a subset's index are its members."""
    subsets = np.arange(2 ** len(rows))
    membership = (subsets[:, None] >> np.arange(len(rows))) & 1
    return np.asarray(membership @ rows)


def _largest_eigenpair(difference: _Difference) -> tuple[float, Floats]:
    """Return the spectral norm of D and its eigenvector; the norm is infinite if ARPACK fails."""
    n = difference.n
    if n <= _DENSE_UP_TO:
        values, vectors = np.linalg.eigh(difference.dense())
        return float(np.abs(values).max()), vectors[:, np.abs(values).argmax()]
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    operator = LinearOperator((n, n), matvec=difference.times, dtype=np.float64)
    try:
        values, vectors = eigsh(operator, k=1, v0=np.cos(np.arange(n)), tol=1e-3, maxiter=30)
    except ArpackError:
        return np.inf, np.ones(n)
    # The eigenvalue is known only to within its residual.
    residual = np.linalg.norm(difference.times(vectors[:, 0]) - values[0] * vectors[:, 0])
    return float(abs(values[0]) + residual), vectors[:, 0]


def _improved_cut(difference: _Difference, chosen: Floats, sign: int) -> float:
    """Return the value of a cut of `sign` × D, found by optimising its two sides in turn.

    `chosen` is 1 for the agents on one side at the start. Any cut gives a lower bound.
    """
    best = 0.0
    for _ in range(_MAX_ALTERNATIONS):
        sums = sign * difference.times(chosen)
        chosen = (sums > 0).astype(np.float64)
        value = float(sums @ chosen)
        if value <= best:
            break
        best = value
    return best
