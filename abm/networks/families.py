"""The named families of networks, drawn by NetworkX's generators."""

import math
from typing import Any

from meanfield import InputError

FAMILIES = ("erdos-renyi", "regular", "small-world", "preferential", "geometric")
MOST_NODES = MOST_LINKS = 5_000_000


def check_family(name: str, n: int, degree: float) -> None:
    if max(n / MOST_NODES, n * degree / 2 / MOST_LINKS) > 1:
        raise InputError(
            f"{n:,} agents of degree {degree:g} are past a family's limit of {MOST_LINKS:,} nodes "
            "or links; a graphon with an edge_scale has no such limit"
        )
    if degree > n - 1:
        raise InputError(f"degree must be at most {n - 1:,} among {n:,} agents, not {degree:g}")
    if name in ("small-world", "preferential") and degree % 2:
        raise InputError(f"degree must be an even whole number for {name}, not {degree:g}")
    if name == "regular" and (degree % 1 or n * degree % 2):
        raise InputError(
            f"degree must be a whole number for regular, and even if n is odd; "
            f"it is {degree:g}, and n is {n:,}"
        )


def generate(name: str, n: int, degree: float, shortcuts: float, seed: int) -> Any:
    import networkx as nx

    if name == "erdos-renyi":
        return nx.fast_gnp_random_graph(n, degree / (n - 1), seed)
    if name == "small-world":
        return nx.watts_strogatz_graph(n, int(degree), shortcuts, seed)
    if name == "preferential":
        return nx.barabasi_albert_graph(n, int(degree) // 2, seed)
    if name == "geometric":
        return nx.random_geometric_graph(n, _radius(degree / (n - 1)), seed=seed)
    if 2 * degree > n:  # the generator would start again and again
        return nx.complement(nx.random_regular_graph(n - 1 - int(degree), n, seed))
    return nx.random_regular_graph(int(degree), n, seed)


def _radius(chance: float) -> float:
    """Within which two points of the unit square lie with this chance, its edges allowed for."""
    from scipy.optimize import brentq

    def within(r: float) -> float:
        if r <= 1:
            return math.pi * r**2 - 8 * r**3 / 3 + r**4 / 2
        corners = 4 / 3 * (2 * r**2 + 1) * math.sqrt(r**2 - 1) - 4 * r**2 * math.acos(1 / r)
        return 1 / 3 + (math.pi - 2) * r**2 - r**4 / 2 + corners

    longest = math.sqrt(2)
    return (
        longest if chance > 1 - 1e-12 else float(brentq(lambda r: within(r) - chance, 0, longest))
    )
