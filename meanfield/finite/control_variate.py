"""What theory says of the control variate before any run (docs/finite-size.md)."""

import math
from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats, InputError
from meanfield.finite.expansion import expand
from meanfield.finite.validity import ErrorEstimate
from meanfield.graphon import BlockGraphon, type_members, with_realised_masses
from meanfield.limit.relaxation import has_shelf, skewness_of_squares
from meanfield.limit.sensitivity import switching_at
from meanfield.limit.steady import gain

_MAX_CURVATURE = 1 / (6 * math.sqrt(3))  # of the logistic function
_RARE = 2e-3


class ControlVariate(NamedTuple):
    weights: Floats  # (K,)
    type_weights: Floats  # (types, K) the same for the adoption of each type
    saving: float  # a cautious guess of how many times it cuts the variance; 0 if unsafe
    skewness: float  # in size, of a replicate's estimate


def control_variate(
    graphon: BlockGraphon,
    n: int,
    theta: float,
    edge_scale: float,
    *,
    count_masses: bool,
    horizon: float,
    records: int,
) -> ControlVariate | None:
    """None where there is no single steady state to linearise about. Variances are times n².

    With `count_masses`, the variance that drawn block sizes cause counts against the saving.
    """
    rounded = with_realised_masses(graphon, n)
    try:
        terms = expand(rounded, theta, edge_scale)
    except InputError:
        return None
    m, beta, a = rounded.masses, rounded.beta, terms.state.adoption
    active = ~rounded.behaviour.committed  # the others follow no logit rule, and have no term
    weights = active * (1 + rounded.weights @ (m * terms.mu))

    # No estimator removes the differences between one sampled graph and the next.
    switching = switching_at(terms.mu, a, rounded.behaviour.theta(theta))
    between = m @ (terms.link_variance * switching**2).sum(axis=1) / 2
    if count_masses:
        between += n * m @ (terms.by_mass - m @ terms.by_mass) ** 2
    # The weights leave each agent's own irregular links, and the curvature of σ.
    irregular = (m * a * (1 - a)) @ terms.link_variance @ terms.mu**2
    most_curved = m @ (weights * beta**2 * terms.incentive_variance) * _MAX_CURVATURE
    relaxations = horizon * terms.state.rate
    looks = max(relaxations / 2, 1)
    plain = between + n * terms.result.variance / looks
    controlled = between + (most_curved**2 / 2 + irregular) / min(looks, records)

    # Curvature squares a normal fluctuation.
    curvature = m * weights * beta * gain(beta, a) * (1 - 2 * a) / 2
    form = curvature[:, None] * (rounded.weights @ terms.covariance @ rounded.weights)
    squared = 2 * np.sum(form * form.T) / min(1 + relaxations, records)
    symmetric = between + irregular / min(1 + horizon / 2, records)
    share = max(squared, 0) / max(squared + symmetric, 1e-300)
    feedback = np.eye(len(m)) - rounded.weights * (m * gain(beta, a))
    # With the usual noise gone, an interval would rest on excursions that few runs ever make.
    if n * ErrorEstimate(terms).from_excursions(n) > _RARE and has_shelf(rounded, theta):
        plain = 0.0
    return ControlVariate(
        weights=weights,
        type_weights=np.asarray(np.linalg.solve(feedback, type_members(graphon)[1].T).T * active),
        saving=float(plain / max(controlled, 1e-12)),
        skewness=skewness_of_squares(share, n, relaxations, records),
    )
