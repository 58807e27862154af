"""Designs for a reply with a step or a kink, which has no gradient to climb.

Such a reply is often flat beyond some field, as `best` is beyond 0. A design that takes every agent
there cannot be bettered by any graphon, so no search is needed.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from meanfield.checks import Floats
from meanfield.designs.ascent import all_designs_tie
from meanfield.designs.waterfilling import PAIRS, fill_in_order
from meanfield.graphon import Population, graphon_of
from meanfield.limit.steady import steady_state


def saturated_weights(rho: float, theta: float, population: Population) -> Floats | None:
    """Return weights, one block per type, that no graphon can better; or None if none is found.

    The aim is to raise J₁. Many designs may be as good, and then the uniform one is preferred.
    """
    masses, agents = population.masses, population.behaviour
    if rho in (0, 1) or all_designs_tie(agents, theta):
        return np.full((len(masses), len(masses)), rho)
    # No field is higher than that of an agent who is linked to everyone, when all play stag.
    highest = masses @ agents.chance(agents.beta * (1 - agents.theta(theta)))
    for weights in _candidates(rho, masses):
        graphon = graphon_of(masses, agents, weights, population.types)
        if highest - steady_state(graphon, theta).J1 < 1e-12:
            return weights
    return None


def _candidates(rho: float, masses: Floats) -> Iterator[Floats]:
    """Yield the uniform weights and, for two types, those that fill the pairs in each order."""
    yield np.full((len(masses), len(masses)), rho)
    if len(masses) == 2:
        for order in permutations(PAIRS):
            yield fill_in_order(order, rho, masses).weights
