"""Optimise a graphon's masses and weights together, by sequential quadratic programming."""

import numpy as np

from meanfield.behaviour import Behaviour
from meanfield.checks import Floats, Ints
from meanfield.designs.ascent import gradient
from meanfield.designs.split_types import Split

MOST_BLOCKS_WITH_ALL_WEIGHTS_FREE = 10
_MOST_FREE_WEIGHTS = 60
_CONSTRAINT_TOLERANCE = 1e-4


def optimise_locally(start: Split, agents: Behaviour, rho: float, theta: float) -> Split | None:
    """Return a local maximum of J₁ near `start`, or None if the solver misses the constraints.

    `agents` holds the behaviour of each type. The density ρ and the mass of each type are kept
    only approximately, so the result must still be tidied.
    """
    from scipy.optimize import minimize

    problem = _Problem(start, agents[start.block_type], rho, theta)
    found = minimize(
        problem.loss,
        problem.first_guess,
        jac=True,
        method="SLSQP",
        bounds=[(0, largest) for largest in problem.upper_bounds],
        constraints={"type": "eq", "fun": problem.violations, "jac": problem.violations_jacobian},
        options={"maxiter": 120, "ftol": 1e-12},
    ).x
    if not np.all(np.abs(problem.violations(found)) < _CONSTRAINT_TOLERANCE):
        return None
    masses, weights = problem.unpack(np.clip(found, 0, problem.upper_bounds))
    return Split(masses, start.block_type, weights)


class _Problem:
    """The loss and the constraints, as functions of the solver's vector x.

    x holds the masses, and then the free weights of the upper triangle. Each mass is in units of
    its starting value, since masses may differ by orders of magnitude.
    """

    def __init__(self, start: Split, agents: Behaviour, rho: float, theta: float) -> None:
        self.start = start
        self.agents = agents
        self.rho = rho
        self.theta = theta
        self.blocks = len(start.masses)
        self.rows, self.columns = _free_weights(start.weights)
        # A weight off the diagonal stands twice in the matrix.
        self.multiplicity = np.where(self.rows == self.columns, 1, 2)
        types = np.unique(start.block_type)
        self.type_members = (types[:, None] == start.block_type).astype(np.float64)
        self.type_masses = self.type_members @ start.masses
        self.type_masses_jacobian = np.hstack(
            [self.type_members, np.zeros((len(types), len(self.rows)))]
        )
        self.units = np.append(start.masses, np.ones(len(self.rows)))
        self.upper_bounds = 1 / self.units
        self.first_guess = np.append(np.ones(self.blocks), start.weights[self.rows, self.columns])
        # The solver's tolerance is absolute, so the loss is scaled to a size of about 10. Agents
        # who lean to one action can put J₁ near 1/2 even though links matter much.
        advantage = abs(gradient(start.masses, agents, start.weights, theta).J1 - 0.5)
        leans = agents.shifts_steady_states(theta) or not agents.reply.is_symmetric
        self.loss_scale = 10 / max(advantage, 0.01 if leans else 1e-9)

    def unpack(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the masses and the matrix of weights that x stands for."""
        weights = self.start.weights.copy()
        weights[self.rows, self.columns] = x[self.blocks :]
        weights[self.columns, self.rows] = x[self.blocks :]
        return x[: self.blocks] * self.start.masses, weights

    def loss(self, x: Floats) -> tuple[float, Floats]:
        """Return the scaled 1/2 − J₁, and its gradient."""
        masses, weights = self.unpack(x)
        at_x = gradient(masses, self.agents, weights, self.theta)
        by_weight = self._pair_masses(masses) * at_x.switching[self.rows, self.columns] / 2
        loss_gradient = -np.append(at_x.by_mass, by_weight) * self.units * self.loss_scale
        return (0.5 - at_x.J1) * self.loss_scale, loss_gradient

    def violations(self, x: Floats) -> Floats:
        """Return the error in each type's mass, and then the relative error in the density."""
        masses, weights = self.unpack(x)
        mass_errors = self.type_members @ masses - self.type_masses
        return np.append(mass_errors, masses @ weights @ masses / self.rho - 1)

    def violations_jacobian(self, x: Floats) -> Floats:
        """Return the derivatives of `violations`, with one row per constraint."""
        masses, weights = self.unpack(x)
        density_gradient = np.append(2 * weights @ masses, self._pair_masses(masses))
        jacobian = np.vstack([self.type_masses_jacobian, density_gradient / self.rho])
        return np.asarray(jacobian * self.units)

    def _pair_masses(self, masses: Floats) -> Floats:
        """Return the share of all pairs of agents that each free weight governs."""
        return np.asarray(self.multiplicity * masses[self.rows] * masses[self.columns])


def _free_weights(weights: Floats) -> tuple[Ints, Ints]:
    """Return the rows and columns of the weights to vary.

    In a small graphon these are all the weights. In a large one they are those furthest from 0
    and 1, because the solver's cost grows fast with the number of variables.
    """
    rows, columns = np.triu_indices(len(weights))
    if len(weights) <= MOST_BLOCKS_WITH_ALL_WEIGHTS_FREE:
        return rows, columns
    distance = np.minimum(weights, 1 - weights)[rows, columns]
    count = min(_MOST_FREE_WEIGHTS, (distance > 0).sum())
    free = np.argsort(-distance, kind="stable")[:count]
    return rows[free], columns[free]
