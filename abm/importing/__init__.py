"""Turn a NetworkX graph, or the contents of a network file, into agents and links.

A node's *type* is human or machine. Its *traits* are `own_theta`, `clock_rate` and `always`.
Nothing in this package imports Numba.
"""
