"""The linear programme whose dual solution is a certificate for the ceiling.

It finds the least density at which adoption could reach a given level, if only the four facts of
docs/ceiling.md, "The argument", had to hold. Its variables are the masses of the unlinked and of
the linked pairs of agents, for each two ends of bins.
"""

from typing import Any, NamedTuple

import numpy as np

from meanfield.checks import Floats, Ints
from meanfield.designs.certificate import Certificate, needed_incentives

# Adoption may fall short of the level at this price, so that there is always a solution.
_SHORTFALL_PENALTY = 1e3


class Solution(NamedTuple):
    """The multipliers, the least density, and the mass of agents at each end of a bin."""

    certificate: Certificate
    density: float
    end_masses: Floats


def solve_programme(
    bin_edges: list[Floats], masses: Floats, beta: Floats, theta: float, level: float
) -> Solution | None:
    """Return the solution for the adoption `level`, or None if the solver fails.

    `bin_edges` holds, for each type, the rising values of adoption that bound its bins.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    bin_type = np.repeat(np.arange(len(bin_edges)), [len(edges) - 1 for edges in bin_edges])
    low = np.concatenate([edges[:-1] for edges in bin_edges])
    high = np.concatenate([edges[1:] for edges in bin_edges])
    types = len(masses)
    bins = len(bin_type)
    ends = 2 * bins
    adoption = np.concatenate([low, high])
    end_type = np.tile(bin_type, 2)
    tangent, floor = needed_incentives(low, high, beta[bin_type])

    # The columns are every pair of ends unlinked, every pair linked, and a shortfall per end.
    first, second = (np.tile(side, 2) for side in np.triu_indices(ends))
    pairs = len(first)
    linked = np.repeat([0.0, 1.0], pairs // 2)
    # A pair enters each constraint twice, with half its mass as seen from either end.
    own = np.concatenate([first, second])
    other = np.concatenate([second, first])
    column = np.tile(np.arange(pairs), 2)
    incentive = linked[column] * (adoption[other] - theta)

    def constraints(row: Ints, values: Floats, count: int) -> Any:
        """Return `count` sparse rows, given the row and the coefficient of each half of a pair."""
        return sparse.csr_array((values / 2, (row, column)), (count, pairs + ends))

    shortfall = sparse.eye_array(ends, pairs + ends, k=pairs)
    at_most_zero = [
        constraints(own % bins, tangent[own] - incentive, bins),
        constraints(own, floor[own] - incentive, ends),
        constraints(own, level - adoption[other], ends) - shortfall,
    ]
    # The last type's mass follows from those of the others.
    type_shares = [
        constraints(own, (end_type[other] == t) - masses[t], ends) for t in range(types - 1)
    ]
    total_mass = constraints(np.zeros_like(own), np.ones(len(own)), 1)
    result = linprog(
        np.append(linked, np.full(ends, _SHORTFALL_PENALTY)),
        A_ub=sparse.vstack(at_most_zero),
        b_ub=np.zeros(bins + 2 * ends),
        A_eq=sparse.vstack([*type_shares, total_mass]),
        b_eq=np.append(np.zeros(ends * (types - 1)), 1),
        method="highs-ipm",
        options={"presolve": False},
    )
    if not result.success:
        return None

    multipliers = np.maximum(-result.ineqlin.marginals, 0)
    certificate = Certificate(
        kind=bin_type,
        low=low,
        high=high,
        tangent=multipliers[:bins],
        floor=multipliers[bins : bins + ends],
        reach=multipliers[bins + ends :],
        mix=np.append(result.eqlin.marginals[:-1], np.zeros(ends)).reshape(types, ends).T,
    )
    end_masses = np.bincount(own, result.x[column], ends) / 2
    return Solution(certificate, float(result.fun), end_masses)
