"""Finding the bridges of a network: the links whose removal would cut it in two."""

from typing import Any

import numpy as np

from experiments.wiring.problem import Problem
from meanfield.internal import Ints


class Bridges:
    """A quick test that rules out changes which plainly disconnect the network.

    Agents are numbered in depth-first order, so those behind a bridge have consecutive numbers.
    If the problem does not ask for a connected network, every change is allowed.
    """

    def __init__(self, problem: Problem, links: Ints) -> None:
        self.problem = problem
        # For each bridge, the range of depth-first numbers of the agents behind it.
        self.behind: dict[int, range] = {}
        self.preorder = np.zeros(problem.n, np.int64)
        if problem.connected:
            self._find_bridges(problem.adjacency(links))

    def allows(self, removed: Ints, added: Ints) -> bool:
        """Return False if the change removes just one link, a bridge, and adds none across it."""
        if not self.behind or len(removed) != 1 or int(removed[0]) not in self.behind:
            return True
        cut_off = self.behind[int(removed[0])]
        new_ends = self.preorder[self.problem.ends(added)].tolist()
        return any((first in cut_off) != (second in cut_off) for first, second in new_ends)

    def _find_bridges(self, adjacency: Any) -> None:
        """Record the bridges in the component of the best-linked agent, by Tarjan's algorithm.

        An agent's low point is the least number that its subtree reaches by a link outside the
        tree. The link to its parent is a bridge if that is not below the agent's own number.
        """
        from scipy.sparse.csgraph import depth_first_order

        n = self.problem.n
        degrees = np.diff(adjacency.indptr)
        order, parents = depth_first_order(adjacency, degrees.argmax())
        self.preorder[:] = n  # for the agents of other components
        self.preorder[order] = np.arange(len(order))

        sources = np.repeat(np.arange(n), degrees)
        targets = adjacency.indices
        not_to_parent = targets != parents[sources]
        lowest_neighbour = self.preorder.copy()
        np.minimum.at(
            lowest_neighbour, sources[not_to_parent], self.preorder[targets[not_to_parent]]
        )

        # Lists are faster than arrays in a Python loop.
        low_points = lowest_neighbour.tolist()
        numbers = self.preorder.tolist()
        subtree_sizes = [1] * n
        leaves_first = order[:0:-1]  # without the root
        for child, parent in zip(
            leaves_first.tolist(), parents[leaves_first].tolist(), strict=True
        ):
            low_points[parent] = min(low_points[parent], low_points[child])
            subtree_sizes[parent] += subtree_sizes[child]
            if low_points[child] >= numbers[child]:
                link = min(child, parent) * n + max(child, parent)
                self.behind[link] = range(numbers[child], numbers[child] + subtree_sizes[child])
