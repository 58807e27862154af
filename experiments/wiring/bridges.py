"""Which changes would cut a network in two."""

from typing import Any

import numpy as np

from experiments.wiring.problem import Problem
from meanfield.internal import Ints


class Bridges:
    """Rules out at once the changes that plainly cut the network in two."""

    def __init__(self, problem: Problem, links: Ints) -> None:
        self.problem = problem
        # For each bridge, the range of depth-first numbers of the agents behind it.
        self.behind: dict[int, range] = {}
        self.number = np.zeros(problem.n, np.int64)
        if problem.connected:
            self._find_bridges(problem.adjacency(links))

    def allows(self, removed: Ints, added: Ints) -> bool:
        if not self.behind or len(removed) != 1 or int(removed[0]) not in self.behind:
            return True
        side, ends = self.behind[int(removed[0])], self.number[self.problem.ends(added)].tolist()
        return any((first in side) != (second in side) for first, second in ends)

    def _find_bridges(self, adjacency: Any) -> None:
        """In the part of the best-linked agent, by Tarjan's low points."""
        from scipy.sparse.csgraph import depth_first_order

        degrees = np.diff(adjacency.indptr)
        order, parent = depth_first_order(adjacency, degrees.argmax())
        self.number[:] = self.problem.n
        self.number[order] = np.arange(len(order))
        owner, low = np.repeat(np.arange(self.problem.n), degrees), self.number.copy()
        onward = adjacency.indices != parent[owner]
        np.minimum.at(low, owner[onward], self.number[adjacency.indices[onward]])
        lows, sizes, numbers = low.tolist(), [1] * self.problem.n, self.number.tolist()
        for child, above in zip(order[:0:-1].tolist(), parent[order[:0:-1]].tolist(), strict=True):
            lows[above], sizes[above] = min(lows[above], lows[child]), sizes[above] + sizes[child]
            if lows[child] >= numbers[child]:
                link = min(child, above) * self.problem.n + max(child, above)
                self.behind[link] = range(numbers[child], numbers[child] + sizes[child])
