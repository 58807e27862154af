"""Theory on one given graph, held as a SciPy sparse matrix (docs/networks.md)."""
