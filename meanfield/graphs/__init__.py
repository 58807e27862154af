"""Theory on one given graph (docs/networks.md).

Throughout this package, `adjacency` is a symmetric SciPy CSR matrix. The β of the `agents` is
already divided by the payoff scale, and is then also called the slope.
"""
