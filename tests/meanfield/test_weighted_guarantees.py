"""The proven interval on weighted and directed graphs, against exact chains."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

from meanfield.behaviour import Behaviour
from meanfield.proven.bracket import LinkModel
from meanfield.proven.intervals import guarantee_on_graph
from tests.support import weighted


def contraction(family, seed, radius):
    """A case whose J has at most this spectral radius, and exactly it if its cycles are strong."""
    rng = np.random.default_rng(seed)
    adjacency = family(rng, 9) * 10 ** rng.uniform(-3, 3)
    agents = weighted.draw_agents(rng, adjacency, own_degree=seed % 2, traits=True)
    influence = agents.active_beta[:, None] * adjacency.toarray() / 4
    found = max(np.abs(np.linalg.eigvals(influence)).max(), 0.7)
    return adjacency, agents.with_beta(agents.beta * radius / found)


@pytest.mark.parametrize("family", weighted.FAMILIES)
@pytest.mark.parametrize(("seed", "radius"), [(0, 0.2), (1, 0.6), (2, 0.95)])
def test_the_interval_holds_the_exact_mean(family, seed, radius):
    adjacency, agents = contraction(family, seed, radius)
    proven = guarantee_on_graph(adjacency, agents, 0.3)
    assert proven.low <= weighted.exact_adoption(adjacency, agents, 0.3).mean() <= proven.high
    assert proven.high - proven.low < radius


@pytest.mark.parametrize("family", weighted.FAMILIES)
def test_the_bound_on_each_field_is_that_of_step_three(family):
    adjacency, agents = contraction(family, 3, 0.8)
    weights, noise = adjacency.toarray(), np.linspace(0.05, 0.25, 9)
    slope, rate = agents.active_beta, agents.clock_rate
    drift = rate[:, None] * (slope[:, None] * weights / 4 - np.eye(9))
    covariance = solve_continuous_lyapunov(drift, -2 * np.diag(rate * noise))
    truth = slope**2 * np.diag(weights @ covariance @ weights.T)
    model = LinkModel(agents, 0.3, np.sign(weights), np.ones(9), link_weights=weights)
    bound = model.field_variance(model.influence_bounds(), noise)
    assert (bound >= truth).all()
    assert bound == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize(("weight", "holds"), [(0.9, True), (1, False), (1.1, False)])
def test_a_directed_ring_contracts_if_the_product_of_its_influences_is_below_one(weight, holds):
    ring = weighted.matrix(3, [0, 1, 2], [1, 2, 0], [8, 0.125, weight])
    proven = guarantee_on_graph(ring, Behaviour.of(np.full(3, 4.0)), 0.3)
    assert (proven.low is not None) == holds
    assert ("contraction condition" in proven.reason) != holds


def test_a_large_directed_network_gets_a_reason_at_once():
    one_link = weighted.matrix(1501, [0], [1], 1)
    assert "1,500" in guarantee_on_graph(one_link, Behaviour.of(np.ones(1501)), 0.3).reason
