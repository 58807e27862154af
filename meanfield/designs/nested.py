"""Designs with every weight 0 or 1: a clique, the agents linked to all of it, and the rest."""

import math
from collections.abc import Iterator
from itertools import permutations
from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats, Ints
from meanfield.graphon import Population


class Split(NamedTuple):
    """Blocks with their masses, the index of their type, and their weights."""

    masses: Floats
    owner: Ints
    weights: Floats


def nested_splits(unsplit: Split, population: Population, rho: float) -> Iterator[Split]:
    """From a bare clique of mass √ρ to hubs linked to everyone, with types in several orders."""
    by_beta = np.argsort(-population.beta[unsplit.owner], kind="stable")
    orders = permutations(by_beta) if len(by_beta) <= 3 else (by_beta, by_beta[::-1])
    for order in map(np.array, orders):
        ends = np.cumsum(unsplit.masses[order])
        for linked in np.union1d(np.linspace(math.sqrt(rho), 1, 9), ends[ends**2 > rho]):
            core = linked - math.sqrt(max(linked**2 - rho, 0))
            cuts = np.unique([0, core, linked, *ends])
            middles = (cuts[1:] + cuts[:-1]) / 2
            place = np.minimum(np.searchsorted(ends, middles), len(order) - 1)
            reaches = np.outer(middles < core, middles < linked)
            yield Split(np.diff(cuts), unsplit.owner[order[place]], 1.0 * (reaches | reaches.T))
