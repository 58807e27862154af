"""Choosing which nodes of a graph are machines, and giving the graph its agents."""
