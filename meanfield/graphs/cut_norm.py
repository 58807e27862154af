"""The cut-norm distance between a graph and a block graphon, with each agent in its own block."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meanfield.checks import Floats, Ints

EXACT_UP_TO = 20
_DENSE_UP_TO = 500
_EIGENVECTORS_UP_TO = 300_000


@dataclass(frozen=True)
class CutNorm:
    """Bounds on max over S, T of |Σ (A_ij − W_ij)| / n², summed over i in S, j in T, i ≠ j."""

    lower: float
    upper: float
    exact: bool


def cut_norm(adjacency: Any, blocks: Ints, weights: Floats) -> CutNorm:
    n, size = len(blocks), len(weights)
    own_weight = np.diag(weights)[blocks]

    def excess(x: Floats) -> Floats:
        expected = (weights @ np.bincount(blocks, x, size))[blocks] - own_weight * x
        return np.asarray(adjacency @ x - expected)

    def matrix() -> Floats:
        return np.array([excess(column) for column in np.eye(n)])

    if n <= EXACT_UP_TO:
        value = _by_enumeration(matrix()) / n**2
        return CutNorm(value, value, exact=True)

    # No cut holds more than all the surplus, or all the deficit.
    rows, columns = adjacency.nonzero()
    surplus = float((1 - weights[blocks[rows], blocks[columns]]).sum())
    upper = max(surplus, surplus - float(excess(np.ones(n)).sum()))
    degrees = adjacency @ np.ones(n)
    guides = [np.ones(n), excess(np.ones(n)), degrees - np.median(degrees), np.sin(np.arange(n))]
    if n <= _EIGENVECTORS_UP_TO and upper > 1e-9:
        spectral_norm, vector = _largest_eigenpair(excess, matrix, n)
        upper, guides = min(upper, n * spectral_norm), [*guides, vector, -vector]
    lower = max(
        _alternate(excess, (guide > 0).astype(np.float64), sign)
        for guide in guides
        for sign in (1, -1)
    )
    return CutNorm(lower / n**2, max(upper, lower) / n**2, exact=upper <= lower)


def _by_enumeration(matrix: Floats) -> float:
    """For each set of rows, the best set of columns is that of the sums with one sign."""

    def subset_sums(rows: Floats) -> Floats:
        return np.asarray(((np.arange(1 << len(rows))[:, None] >> np.arange(len(rows))) & 1) @ rows)

    half = len(matrix) // 2
    others, best = subset_sums(matrix[half:]), 0.0
    for first in subset_sums(matrix[:half]):
        sums = first + others
        best = max(best, (np.abs(sums).sum(axis=1) + np.abs(sums.sum(axis=1))).max() / 2)
    return float(best)


def _largest_eigenpair(excess: Any, matrix: Any, n: int) -> tuple[float, Floats]:
    if n <= _DENSE_UP_TO:
        values, vectors = np.linalg.eigh(matrix())
        return float(np.abs(values).max()), vectors[:, np.abs(values).argmax()]
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    operator = LinearOperator((n, n), matvec=excess, dtype=np.float64)
    try:
        values, vectors = eigsh(operator, k=1, v0=np.cos(np.arange(n)), tol=1e-3, maxiter=30)
    except ArpackError:
        return np.inf, np.ones(n)
    # The eigenvalue is known only to within its residual.
    error = np.linalg.norm(excess(vectors[:, 0]) - values[0] * vectors[:, 0])
    return float(abs(values[0]) + error), vectors[:, 0]


def _alternate(excess: Any, chosen: Floats, sign: int) -> float:
    """Improve one side of a cut, then the other. Any cut is a lower bound."""
    best = 0.0
    for _ in range(12):
        sums = sign * excess(chosen)
        chosen = (sums > 0).astype(np.float64)
        if (value := float(sums @ chosen)) <= best:
            break
        best = value
    return best
