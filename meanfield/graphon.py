"""Populations and block graphons."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from meanfield import checks, defaults
from meanfield.behaviour import Behaviour, Trait, apply_traits, trait_as_written
from meanfield.checks import Floats, InputError, Ints

MAX_BLOCKS = 1024
HUMAN, MACHINE = "human", "machine"
# Lets thirds be typed as 0.333333.
_MASS_TOLERANCE = 2e-6
_SYMMETRY_TOLERANCE = 1e-12


class _WithBehaviour:
    _behaviour: Behaviour

    @property
    def behaviour(self) -> Behaviour:
        """What the agents do, as the engines and the theory take it."""
        return self._behaviour

    def _hold(self, masses: Floats, types: tuple[str, ...], behaviour: Behaviour) -> None:
        always = tuple(trait_as_written("always", value) for value in behaviour.always.tolist())
        vars(self).update(vars(behaviour), masses=masses, types=types, always=always)
        vars(self)["_behaviour"] = behaviour


@dataclass(frozen=True, eq=False, init=False)
class Population(_WithBehaviour):
    """The types of agents that a graphon is to be designed for.

    Args:
        masses: the share of all agents in each, summing to 1.
        beta: the rationality of each. At 0 an agent tosses a coin; the higher, the fewer its
            errors.
        types: their names. Two types are otherwise "human" and "machine", in that order.
        own_theta: a θ for each, or None where the common one holds.
        clock_rate: how often each one's agents revise, from 0.01 to 100; by default 1.
        always: "stag" or "hare" where agents never play anything else, or None.

    Example:
        >>> meanfield.Population([0.7, 0.3], beta=[1, 3]).types
        ('human', 'machine')
    """

    masses: Floats
    beta: Floats
    types: tuple[str, ...]
    own_theta: Floats
    clock_rate: Floats
    always: tuple[str | None, ...]

    def __init__(
        self,
        masses: ArrayLike,
        beta: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        own_theta: Sequence[float | None] | Floats | None = None,
        clock_rate: ArrayLike | None = None,
        always: Sequence[str | None] | None = None,
    ) -> None:
        mass = checks.numbers("masses", masses, 1)
        count = len(mass)
        if not 1 <= count <= MAX_BLOCKS:
            raise InputError(f"masses must list between 1 and {MAX_BLOCKS} blocks, not {count}")
        if abs(mass.sum() - 1) > _MASS_TOLERANCE:
            raise InputError(f"masses must sum to 1, but they sum to {mass.sum():.10g}")
        if abs(mass.sum() - 1) > 1e-12:
            mass = checks.numbers("masses", mass / mass.sum(), 1)
        rationality = checks.numbers("beta", beta, checks.MAX_BETA)
        if types is None:
            types = (HUMAN, MACHINE) if count == 2 else [f"type {k + 1}" for k in range(count)]
        names = tuple(checks.listed("types", types))
        for name, entries in (("beta", rationality), ("types", names)):
            if len(entries) != count:
                raise InputError(f"{name} has {len(entries)} entries, but masses has {count}")
        for k, name in enumerate(names):
            if not isinstance(name, str) or not name.strip() or not name.isprintable():
                raise InputError(f"types[{k}] must be a name, not {name!r}")
        self._hold(
            mass,
            names,
            Behaviour.of(rationality, own_theta=own_theta, clock_rate=clock_rate, always=always),
        )

    @classmethod
    def humans_and_machines(
        cls,
        human_share: float = defaults.HUMAN_SHARE,
        beta_human: float = defaults.BETA_HUMAN,
        beta_machine: float = defaults.BETA_MACHINE,
    ) -> "Population":
        """Make the paper's population of two types.

        Args:
            human_share: the share of the agents that are human.
            beta_human: the rationality of humans.
            beta_machine: the rationality of machines.

        Returns:
            A `Population`, with humans first.
        """
        humans = checks.share("human_share", human_share)
        beta = [
            checks.rationality("beta_human", beta_human),
            checks.rationality("beta_machine", beta_machine),
        ]
        return cls([humans, 1 - humans], beta)


@dataclass(frozen=True, eq=False, init=False)
class BlockGraphon(_WithBehaviour):
    """A stochastic block model: groups of agents, and how likely two agents are to be linked.

    It is checked when made, and read-only. The arguments become its attributes.

    Args:
        masses: the share of all agents in each of the K blocks, summing to 1. A share may be 0.
        beta: the rationality of each. At 0 an agent tosses a coin; the higher, the fewer its
            errors.
        weights: a symmetric K by K matrix of link probabilities.
        types: a name for each block's type, which several blocks may share. Two blocks are
            otherwise "human" and "machine".
        own_theta: a θ for each, or None where the common one holds.
        clock_rate: how often each one's agents revise, from 0.01 to 100; by default 1.
        always: "stag" or "hare" where agents never play anything else, or None.

    Example:
        >>> graphon = meanfield.BlockGraphon([0.5, 0.5], [2, 4], [[0, 0.5], [0.5, 1]])
        >>> graphon.density, graphon.sizes(5).tolist()
        (0.5, [3, 2])
    """

    masses: Floats
    beta: Floats
    weights: Floats
    types: tuple[str, ...]
    own_theta: Floats
    clock_rate: Floats
    always: tuple[str | None, ...]

    def __init__(
        self,
        masses: ArrayLike,
        beta: ArrayLike,
        weights: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        own_theta: Sequence[float | None] | Floats | None = None,
        clock_rate: ArrayLike | None = None,
        always: Sequence[str | None] | None = None,
    ) -> None:
        population = Population(
            masses, beta, types, own_theta=own_theta, clock_rate=clock_rate, always=always
        )
        self._hold(population.masses, population.types, population.behaviour)
        object.__setattr__(self, "weights", _checked_weights(weights, len(population.masses)))

    @property
    def blocks(self) -> int:
        """The number of blocks, K."""
        return len(self.masses)

    @property
    def degrees(self) -> Floats:
        """For each block, the share of all agents that one of its members is linked to."""
        return self.weights @ self.masses

    @property
    def density(self) -> float:
        """The share of all pairs of agents that are linked."""
        return float(self.masses @ self.degrees)

    @property
    def kappa(self) -> float:
        """The contraction constant; below 1 there is one steady state."""
        return float((self.behaviour.active_beta * self.degrees)[self.masses > 0].max() / 4)

    def sizes(self, n: int) -> Ints:
        """Divide n agents among the blocks, by largest remainder.

        Among tied blocks the spare agents are spread evenly, from the first on. Giving them all to
        the earliest would tilt a graphon that was cut into many equal cells.

        Args:
            n: the number of agents.

        Returns:
            The size of each block.
        """
        exact = checks.agent_count(n) * self.masses
        sizes = np.floor(exact).astype(np.int64)
        if spare := int(n) - int(sizes.sum()):
            remainders = exact - sizes
            # The margin keeps the last bit of a mass from deciding a tie.
            ahead = remainders - np.sort(remainders)[-spare]
            tied, sure = np.flatnonzero(np.abs(ahead) <= 1e-9), ahead > 1e-9
            left = spare - int(sure.sum())
            sizes += sure
            sizes[tied[np.arange(left) * len(tied) // left]] += 1
        return sizes


def with_realised_masses(graphon: BlockGraphon, n: int) -> BlockGraphon:
    """The graphon with the masses that n agents can realise."""
    return replace(graphon, masses=graphon.sizes(n) / n)


def population_in(graphon: BlockGraphon) -> Population:
    """A type for each behaviour among the blocks."""
    first, kind = graphon.behaviour.kinds(np.zeros(graphon.blocks, np.int64))
    masses, behaviour = np.minimum(np.bincount(kind, graphon.masses), 1), graphon.behaviour[first]
    return Population(masses, behaviour.beta, **behaviour.listed())


def graphon_of(
    masses: Floats, behaviour: Behaviour, weights: Floats, types: Sequence[str]
) -> BlockGraphon:
    return BlockGraphon(masses, behaviour.beta, weights, types, **behaviour.listed())


_Agents = TypeVar("_Agents", Population, BlockGraphon)


def with_traits(agents: _Agents, traits: Sequence[Trait]) -> _Agents:
    behaviour = apply_traits(agents.behaviour, agents.types, traits)
    changes: dict[str, Any] = behaviour.listed()
    return agents if behaviour is agents.behaviour else replace(agents, **changes)


def type_members(graphon: BlockGraphon) -> tuple[list[str], Floats]:
    """The names of the types that have any mass, and a row for each with 1 at its blocks."""
    names = list(dict.fromkeys(t for t, m in zip(graphon.types, graphon.masses, strict=True) if m))
    return names, 1.0 * (np.array(names)[:, None] == np.array(graphon.types))


def type_means(graphon: BlockGraphon, values: Floats, members: Floats) -> Floats:
    """The mean of a value over each type's blocks; NaN for a type with no agents."""
    masses = members @ graphon.masses
    totals = members @ (graphon.masses * np.nan_to_num(values))
    return np.asarray(totals / np.where(masses > 0, masses, np.nan))


def _checked_weights(weights: object, count: int) -> Floats:
    if isinstance(weights, np.ndarray) and weights.ndim == 2:
        rows = list(weights)
    else:
        rows = checks.listed("weights", weights)
    if len(rows) != count:
        raise InputError(f"weights has {len(rows)} rows, but masses has {count} entries")
    rows = [checks.numbers(f"weights[{k}]", row, 1) for k, row in enumerate(rows)]
    for k, row in enumerate(rows):
        if len(row) != count:
            raise InputError(f"weights[{k}] has {len(row)} entries, but needs {count}")
    matrix = np.array(rows)
    unequal = np.argwhere(np.abs(matrix - matrix.T) > _SYMMETRY_TOLERANCE)
    if len(unequal):
        i, j = unequal[0]
        raise InputError(
            f"weights must be symmetric, but weights[{i}][{j}] is {matrix[i, j]:.12g} "
            f"and weights[{j}][{i}] is {matrix[j, i]:.12g}"
        )
    symmetric: Floats = (matrix + matrix.T) / 2
    symmetric.setflags(write=False)
    return symmetric
