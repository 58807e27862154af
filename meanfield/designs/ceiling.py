"""An upper bound on what any graphon can achieve, by linear programming (docs/ceiling.md)."""

from dataclasses import replace
from typing import Any

import numpy as np

from meanfield import checks, defaults
from meanfield.behaviour import require_paper_agents
from meanfield.checks import Floats, InputError, Ints
from meanfield.designs.certificate import (
    Certificate,
    highest_adoption,
    least_density,
    needed_incentives,
)
from meanfield.feedback import warn
from meanfield.graphon import BlockGraphon, Population
from meanfield.proven.intervals import excess_over_mean_field

MOST_TYPES = 6
MANY_TYPES = (
    f"with more than {MOST_TYPES} rationalities, like ones are rounded up to one value, "
    "so the ceiling holds but is loose"
)
_FIRST_BINS, _MOST_BINS, _ROUNDS = 6, 90, 30
_SPLITS_A_ROUND, _FINE_ENOUGH, _MARGIN = 10, 1e-6, 1e-6
_MOST_WORK = 60_000  # bins² × types, summed over the rounds
_LEAST_BETA, _PENALTY = 1e-5, 1e3


def ceiling(
    rho: float = defaults.RHO,
    theta: float = defaults.THETA,
    population: Population | None = None,
    *,
    n: int | None = None,
) -> float:
    """Prove how well any graphon at all could do with a budget of links.

    The bound is checked apart from the solver that finds it. It takes some seconds.

    Args:
        rho: the budget: the share of all pairs that are linked.
        theta: the difficulty of the hunt, from 0 to 1.
        population: the types of agents; by default the paper's humans and machines.
        n: bound every network of n agents instead, with at most ρn(n − 1)/2 links.

    Returns:
        A number that the objective of `design` cannot exceed on any graphon: J₁ from fair coins if
        θ ≤ ½, and 1 − J₁ otherwise. With `n`, it bounds the long-run share on that better action.

    Raises:
        InputError: for agents who differ from the paper's; and with `n`, if they are so sharp that
            the complete graph is no contraction, as when every β is above 4.

    Example:
        >>> 0 <= meanfield.ceiling(rho=0.1) - meanfield.design("refined", rho=0.1).J1 < 0.0005
        True
    """
    rho, theta = checks.share("rho", rho), checks.share("theta", theta)
    population = population or Population.humans_and_machines()
    if not isinstance(population, Population):
        raise InputError("the ceiling needs a Population: types with their masses and beta")
    require_paper_agents(population.behaviour, theta, "the ceiling")
    if has_many_types(population):
        warn(MANY_TYPES)
    theta = min(theta, 1 - theta)
    if n is None or rho == 0 or theta == 0.5:
        checks.agent_count(2 if n is None else n)
        return proven_ceiling(rho, theta, population)[0]
    sizes = BlockGraphon(
        population.masses, population.beta, np.zeros((len(population.beta),) * 2)
    ).sizes(n)
    try:
        excess = excess_over_mean_field(
            sizes[sizes > 0].astype(float), population.beta[sizes > 0], theta
        )
    except InputError as error:
        raise InputError(
            f"no ceiling is proved for {n:,} agents: on their complete graph {error}"
        ) from None
    # A graph's own mean field is that of a graphon, whose diagonal is empty.
    bound = proven_ceiling(rho * (n - 1) / n, theta, replace(population, masses=sizes / n))[0]
    return min(bound + excess, float(sizes @ highest_adoption(population.beta, theta) / n), 1.0)


def certificate_record(
    proof: Certificate, ceiling: float, rho: float, theta: float, population: Population
) -> dict[str, Any]:
    """All that a reader needs to check the ceiling (docs/ceiling.md)."""
    masses, beta = few_types(population)
    claim = {"ceiling": ceiling, "rho": rho, "theta": theta, "masses": masses, "beta": beta}
    return claim | proof._asdict()


def proven_ceiling(
    rho: float, theta: float, population: Population
) -> tuple[float, Certificate | None]:
    """For θ ≤ 1/2. The certificate, for `few_types`, is None where a trivial bound is the best."""
    if theta == 0.5 or rho == 0:
        return 0.5, None
    masses, beta = few_types(population)
    tops = highest_adoption(beta, theta)
    best: tuple[float, Certificate | None] = (min(float(masses @ tops) + 1e-11, 1.0), None)
    edges = [np.linspace(0.5, top, _FIRST_BINS + 1) for top in tops]
    level, work = (0.5 + best[0]) / 2, 0
    for _ in range(_ROUNDS):
        if (solved := _Programme(edges, masses, beta, theta).solve(level)) is None:
            break
        proof, density, mass = solved
        if (proven := _lowest_level(proof, masses, beta, theta, rho, best[0])) < best[0]:
            best = proven, proof
        # The least density rises with the level at this rate.
        rate = max(float(proof.reach @ mass), 1e-3)
        step = (rho - density) / rate + _MARGIN
        level = float(np.clip(level + step, (level + 0.5) / 2, (level + 9 * best[0]) / 10))
        finer, work = _refined(edges, proof, mass, theta), work + len(proof.kind) ** 2 * len(masses)
        if work > _MOST_WORK or (finer is edges and best[0] - level < 10 * _MARGIN):
            break
        edges = finer
    return best


def has_many_types(population: Population) -> bool:
    return len(np.unique(population.beta[population.masses > 0])) > MOST_TYPES


def few_types(population: Population) -> tuple[Floats, Floats]:
    """Masses and rationalities that the proof uses. Raising a β only weakens it."""
    present = population.masses > 0
    beta, kind = np.unique(np.maximum(population.beta[present], _LEAST_BETA), return_inverse=True)
    masses = np.bincount(kind, population.masses[present]).astype(np.float64)
    while len(beta) > MOST_TYPES:
        k = int(np.argmin(masses[:-1] * np.diff(beta) / (1 + beta[1:])))
        masses[k + 1] += masses[k]
        masses, beta = np.delete(masses, k), np.delete(beta, k)
    return masses, beta


def _lowest_level(
    proof: Certificate, masses: Floats, beta: Floats, theta: float, rho: float, high: float
) -> float:
    """The lowest level that the checker finds out of reach, or else `high`."""
    low = 0.5
    for _ in range(30):
        middle = (low + high) / 2
        beyond = least_density(proof, masses, beta, theta, middle) > rho
        low, high = (low, middle) if beyond else (middle, high)
    return high


def _refined(edges: list[Floats], proof: Certificate, mass: Floats, theta: float) -> list[Floats]:
    """Halve the bins in which the relaxation gains most."""
    width = proof.high - proof.low
    doubt = mass.reshape(2, -1).sum(axis=0) * width**2
    chosen = np.argsort(-doubt)[: min(_SPLITS_A_ROUND, _MOST_BINS - len(width))]
    chosen = chosen[doubt[chosen] > _FINE_ENOUGH * (0.5 - theta)]
    if not len(chosen):
        return edges
    middles = (proof.low + width / 2)[chosen]
    return [np.union1d(own, middles[proof.kind[chosen] == k]) for k, own in enumerate(edges)]


class _Programme:
    """The least mass of linked pairs among the ends of the bins."""

    def __init__(self, edges: list[Floats], masses: Floats, beta: Floats, theta: float) -> None:
        self.masses, self.beta, self.theta = masses, beta, theta
        self.kind = np.repeat(np.arange(len(edges)), [len(own) - 1 for own in edges])
        self.low = np.concatenate([own[:-1] for own in edges])
        self.high = np.concatenate([own[1:] for own in edges])

    def solve(self, level: float) -> tuple[Certificate, float, Floats] | None:
        """The multipliers, the least density, and the mass of agents at each end."""
        from scipy import sparse
        from scipy.optimize import linprog

        bins, types = len(self.kind), len(self.masses)
        ends, a, kind = 2 * bins, np.concatenate([self.low, self.high]), np.tile(self.kind, 2)
        tangent, floor = needed_incentives(self.low, self.high, self.beta[self.kind])
        first, second = (np.tile(side, 2) for side in np.triu_indices(ends))
        linked = np.repeat([0.0, 1.0], len(first) // 2)
        # Each column is half a pair seen from either end.
        p, q, column = np.r_[first, second], np.r_[second, first], np.tile(np.arange(len(first)), 2)
        earned = linked[column] * (a[q] - self.theta)

        def rows(index: Ints, values: Floats, count: int) -> Any:
            return sparse.csr_array((values / 2, (index, column)), (count, len(first) + ends))

        # A shortfall of adoption is allowed at a price, so there is always a solution.
        shortfall = sparse.eye_array(ends, len(first) + ends, k=len(first))
        at_most_zero = [
            rows(p % bins, tangent[p] - earned, bins),
            rows(p, floor[p] - earned, ends),
            rows(p, level - a[q], ends) - shortfall,
        ]
        mixes = [rows(p, (kind[q] == t) - self.masses[t], ends) for t in range(types - 1)]
        found = linprog(
            np.append(linked, np.full(ends, _PENALTY)),
            A_ub=sparse.vstack(at_most_zero),
            b_ub=np.zeros(bins + 2 * ends),
            A_eq=sparse.vstack([*mixes, rows(0 * p, np.ones(len(p)), 1)]),
            b_eq=np.append(np.zeros(ends * (types - 1)), 1),
            method="highs-ipm",
            options={"presolve": False},
        )
        if not found.success:
            return None
        signed = np.split(np.maximum(-found.ineqlin.marginals, 0), [bins, bins + ends])
        mix = np.append(found.eqlin.marginals[:-1], np.zeros(ends)).reshape(types, ends).T
        proof = Certificate(self.kind, self.low, self.high, signed[0], signed[1], signed[2], mix)
        return proof, float(found.fun), np.bincount(p, found.x[column], ends) / 2
