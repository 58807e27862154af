"""Theory on one given graph (docs/networks.md and docs/weighted-theory.md).

Throughout this package, `adjacency` is a SciPy CSR array with sorted indices and no diagonal. Its
entry wᵢⱼ ≥ 0 is how much i responds to j, and need not equal wⱼᵢ. The β of the `agents` is already
divided by the payoff scale, and is then also called the slope.
"""
