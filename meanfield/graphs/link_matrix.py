"""Basic facts about an adjacency matrix that may have weights and directions."""

from typing import Any

import numpy as np

from meanfield.checks import Floats, Ints


def total_weights(adjacency: Any) -> Floats:
    """Return Σⱼ wᵢⱼ for each agent i, which is its degree if links have no weights."""
    return np.asarray(adjacency @ np.ones(adjacency.shape[0]))


def entry_rows(adjacency: Any) -> Ints:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(adjacency.shape[0]), np.diff(adjacency.indptr))


def with_entries(adjacency: Any, values: Floats) -> Any:
    """Return the matrix that has these `values` in the places of the stored entries."""
    return type(adjacency)((values, adjacency.indices, adjacency.indptr), adjacency.shape)


def squared_weights(adjacency: Any) -> Any:
    """Return the matrix of wᵢⱼ², which turns independent actions' variances into a payoff's."""
    return adjacency if (adjacency.data == 1).all() else with_entries(adjacency, adjacency.data**2)


def is_symmetric(adjacency: Any) -> bool:
    """Return whether wᵢⱼ = wⱼᵢ for all pairs."""
    by_column = adjacency.tocsc()
    if not np.array_equal(by_column.indptr, adjacency.indptr):
        return False
    by_row = adjacency if adjacency.has_sorted_indices else adjacency.sorted_indices()
    same_links = np.array_equal(by_column.indices, by_row.indices)
    return same_links and np.array_equal(by_column.data, by_row.data)


def is_simple(adjacency: Any) -> bool:
    """Return whether the links have neither weights nor directions."""
    return bool((adjacency.data == 1).all()) and is_symmetric(adjacency)


def stored_both_ways(adjacency: Any) -> Any:
    """Return the same matrix, with a stored 0 opposite each link that is not returned."""
    if is_symmetric(adjacency):
        return adjacency
    # A sparse sum drops zeros, so the opposite entries are held open by an imaginary part.
    both = (adjacency + 1j * adjacency.T).tocsr()
    both.sort_indices()
    return with_entries(both, both.data.real.copy())
