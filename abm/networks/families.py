"""The named families of networks, drawn by NetworkX's generators."""

import math
from typing import Any

from meanfield import InputError

FAMILIES = ("erdos-renyi", "regular", "small-world", "preferential", "geometric")
MOST_NODES = MOST_LINKS = 5_000_000


def check_family(name: str, n: int, degree: float) -> None:
    """Raise an `InputError` if the family cannot give a graph of this size and mean degree."""
    if n > MOST_NODES or n * degree / 2 > MOST_LINKS:
        raise InputError(
            f"{n:,} agents of degree {degree:g} are past a family's limit of {MOST_LINKS:,} nodes "
            "or links; a graphon with an edge_scale has no such limit"
        )
    if degree > n - 1:
        raise InputError(f"degree must be at most {n - 1:,} among {n:,} agents, not {degree:g}")
    if name in ("small-world", "preferential") and degree % 2 != 0:
        raise InputError(f"degree must be an even whole number for {name}, not {degree:g}")
    if name == "regular" and (degree % 1 != 0 or n * degree % 2 != 0):
        raise InputError(
            f"degree must be a whole number for regular, and even if n is odd; "
            f"it is {degree:g}, and n is {n:,}"
        )


def generate(name: str, n: int, degree: float, shortcuts: float, seed: int) -> Any:
    """Return a NetworkX graph of the named family, with `n` nodes and about this mean degree.

    `shortcuts` is the chance that a link of a small world is rewired. Other families ignore it.
    """
    import networkx as nx

    if name == "erdos-renyi":
        return nx.fast_gnp_random_graph(n, degree / (n - 1), seed=seed)
    if name == "small-world":
        return nx.watts_strogatz_graph(n, int(degree), shortcuts, seed=seed)
    if name == "preferential":
        return nx.barabasi_albert_graph(n, int(degree) // 2, seed=seed)
    if name == "geometric":
        return nx.random_geometric_graph(n, _linking_radius(degree / (n - 1)), seed=seed)
    if 2 * degree > n:
        # The generator restarts very often on a dense graph, so draw the sparse complement.
        return nx.complement(nx.random_regular_graph(n - 1 - int(degree), n, seed=seed))
    return nx.random_regular_graph(int(degree), n, seed=seed)


def _linking_radius(chance: float) -> float:
    """Return the radius at which two uniform points of the unit square link with this chance."""
    from scipy.optimize import brentq

    diagonal = math.sqrt(2)
    if chance > 1 - 1e-12:  # rounding might leave the root outside the bracket
        return diagonal
    return float(brentq(lambda r: _distance_cdf(r) - chance, 0, diagonal))


def _distance_cdf(r: float) -> float:
    """Return the chance that two uniform points of the unit square are at most `r` apart."""
    if r <= 1:
        return math.pi * r**2 - 8 * r**3 / 3 + r**4 / 2
    corners = 4 / 3 * (2 * r**2 + 1) * math.sqrt(r**2 - 1) - 4 * r**2 * math.acos(1 / r)
    return 1 / 3 + (math.pi - 2) * r**2 - r**4 / 2 + corners
