"""The weights of the control variate on a graphon, and what theory expects it to save.

A run estimates adoption by (1/n) Σᵢ [xᵢ + wᵢ (F(βᵢ zᵢ) − xᵢ)], where wₖ = 1 + Σₗ mₗ Wₖₗ μₗ.
See docs/finite-size.md, "The estimator" and "Intervals and rates".
"""

import math
from typing import NamedTuple

import numpy as np

from meanfield.checks import Floats, InputError
from meanfield.finite.expansion import Expansion, expand
from meanfield.finite.reply_shape import NORMAL_NODES, NORMAL_WEIGHTS, largest_curvature, sharpness
from meanfield.finite.validity import ErrorEstimate
from meanfield.graphon import BlockGraphon, type_members, with_realised_masses
from meanfield.limit.relaxation import has_plateau, skewness_of_squares
from meanfield.limit.sensitivity import switching_at

# Rare excursions are negligible if they move the mean by at most this, divided by n.
_NEGLIGIBLE_EXCURSIONS = 2e-3
# Under other rules than the paper's, what the weights leave must be nearly a squared normal. These
# limit a link's effect on the logit's scale, a field's variance, and the `_excess_over_quadratic`.
_WEAK_LINK = 0.5
_LEAST_VARIANCE_IN_LINKS = 3
_MAX_EXCESS = 1.5


class ControlVariate(NamedTuple):
    """The control variate of one case.

    Attributes:
        weights: the weight w of each block, with shape (K,).
        type_weights: the weights for the adoption of each type, with shape (types, K).
        saving: a cautious guess of the factor by which it cuts the variance, or 0 if it is unsafe.
        skewness: the absolute skewness of one replicate's estimate.
    """

    weights: Floats
    type_weights: Floats
    saving: float
    skewness: float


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
    """Return the control variate, or None without a smooth reply and a single steady state.

    A run lasts for `horizon` time units and is recorded `records` times. With `count_masses`, the
    variance that drawn block sizes cause counts against the saving. All variances in this module
    are multiplied by n².
    """
    rounded = with_realised_masses(graphon, n)
    try:
        terms = expand(rounded, theta, edge_scale)
    except InputError:
        return None
    m, beta, a = rounded.masses, rounded.beta, terms.state.adoption
    active = ~rounded.behaviour.committed  # Committed agents never revise.
    weights = active * (1 + rounded.weights @ (m * terms.mu))

    # The weights leave the noise from each agent's own irregular links, and the curvature of F.
    from_links = float((m * a * (1 - a)) @ terms.link_variance @ terms.mu**2)
    worst_curvature = (
        m @ (weights * beta**2 * terms.incentive_variance) * largest_curvature(rounded.behaviour)
    )
    between_graphs = _variance_between_graphs(terms, n, count_masses=count_masses)
    relaxations = horizon * terms.state.rate
    independent_samples = max(relaxations / 2, 1)
    plain_variance = between_graphs + n * terms.result.variance / independent_samples
    within_run = (worst_curvature**2 / 2 + from_links) / min(independent_samples, records)
    controlled_variance = between_graphs + float(within_run)

    skewed_samples = min(1 + relaxations, records)
    symmetric_samples = min(1 + horizon / 2, records)
    skewed_variance = _variance_from_curvature(terms, weights) / skewed_samples
    symmetric_variance = between_graphs + from_links / symmetric_samples
    skewed_share = max(skewed_variance, 0) / max(skewed_variance + symmetric_variance, 1e-300)

    saving = float(plain_variance / max(controlled_variance, 1e-12))
    # With the usual noise gone, an interval would rest on excursions that few runs ever make.
    from_excursions = ErrorEstimate(terms).from_excursions(n)
    if n * from_excursions > _NEGLIGIBLE_EXCURSIONS and has_plateau(rounded, theta):
        saving = 0.0

    skewness = skewness_of_squares(skewed_share, n, relaxations, records)
    if not rounded.behaviour.is_logit:
        excess = _excess_over_quadratic(terms, weights, n)
        if excess > _MAX_EXCESS or not _has_normal_fields(terms, n):
            saving = 0.0
        # For a reply that grows exponentially, the skewness is about this many times a square's.
        skewness *= min(max(excess, 1), _MAX_EXCESS) ** 2

    feedback = np.eye(len(m)) - rounded.weights * (m * terms.gains)
    members = type_members(graphon)[1]
    return ControlVariate(
        weights=weights,
        type_weights=np.asarray(np.linalg.solve(feedback, members.T).T * active),
        saving=saving,
        skewness=skewness,
    )


def _has_normal_fields(terms: Expansion, n: int) -> bool:
    """Return whether each field's steps are small beside the rise of F and its own spread."""
    agents, variance = terms.graphon.behaviour, terms.incentive_variance
    varies = (terms.graphon.masses * variance > 0) & (agents.largest_gain > 0)
    link = 1 / (terms.edge_scale * n)  # what one neighbour's flip adds to an incentive
    links_are_weak = sharpness(agents) * link <= _WEAK_LINK
    flips_are_many = variance / n >= _LEAST_VARIANCE_IN_LINKS * link**2
    return bool((links_are_weak & flips_are_many)[varies].all())


def _excess_over_quadratic(terms: Expansion, weights: Floats, n: int) -> float:
    """Return the variance of all that is nonlinear in F, over that of its quadratic term.

    It is large for sharp agents who tremble: their F is flat but for the rare moments at which
    their field nears 0.
    """
    graphon, agents = terms.graphon, terms.graphon.behaviour
    change = np.outer(NORMAL_NODES, np.sqrt(terms.incentive_variance / n))
    quadratic = terms.gains * graphon.beta * terms.bend * change**2 / 2
    steady = agents.chance(terms.field)
    nonlinear = agents.chance(terms.field + graphon.beta * change) - steady - terms.gains * change

    def variance(residuals: Floats) -> float:
        deviations = np.sqrt(NORMAL_WEIGHTS @ (residuals - NORMAL_WEIGHTS @ residuals) ** 2)
        return float((graphon.masses * weights) @ deviations) ** 2

    return variance(nonlinear) / variance(quadratic) if variance(quadratic) > 0 else math.inf


def _variance_between_graphs(terms: Expansion, n: int, *, count_masses: bool) -> float:
    """Return the variance from one sampled graph to the next, which the weights cannot remove."""
    m = terms.graphon.masses
    own_theta = terms.graphon.behaviour.theta(terms.theta)
    switching = switching_at(terms.mu, terms.state.adoption, own_theta)
    variance = m @ (terms.link_variance * switching**2).sum(axis=1) / 2
    if count_masses:
        variance += n * m @ (terms.mass_gradient - m @ terms.mass_gradient) ** 2
    return float(variance)


def _variance_from_curvature(terms: Expansion, weights: Floats) -> float:
    """Return the variance, at one instant, of the quadratic term that the curvature of F leaves.

    A quadratic form Q of a normal vector with the covariance Σ has the variance 2 tr((Q Σ)²).
    """
    graphon = terms.graphon
    curvature = graphon.masses * weights * graphon.beta * terms.gains * terms.bend / 2
    form = curvature[:, None] * (graphon.weights @ terms.covariance @ graphon.weights)
    return float(2 * np.sum(form * form.T))
