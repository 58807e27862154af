"""The theory on weighted and directed graphs, against exact chains, eigenvalues and long runs."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import expit

from meanfield.behaviour import Behaviour
from meanfield.graphs import loops, weighted_replies
from meanfield.graphs.control_weights import (
    graph_adjoint,
    graph_skewness,
    mean_field_influence,
    type_shares,
)
from meanfield.graphs.graph_prediction import WITH_LOOPS
from meanfield.graphs.mean_field import graph_steady_state, graph_trajectory
from meanfield.graphs.pairs import Pairs
from meanfield.graphs.placement_search import PlacementSearch
from meanfield.graphs.weighted_replies import WeightedAverager
from tests.support import weighted
from tests.support.truths import SIGMAS, state_bits
from tests.support.weighted import FAMILIES, exact_adoption, matrix, predicted


def case(family, n, seed=0, *, own_degree=False, traits=False):
    rng = np.random.default_rng(seed)
    adjacency = family(rng, n)
    return adjacency, weighted.draw_agents(rng, adjacency, own_degree=own_degree, traits=traits)


def one_watcher(weights):
    return matrix(len(weights) + 1, np.zeros(len(weights)), 1 + np.arange(len(weights)), weights)


def ring(rng, n):
    return matrix(n, range(n), np.roll(range(n), 1), rng.lognormal(0, 1, n))


@pytest.mark.parametrize("family", [*FAMILIES, ring])
def test_the_mean_field_follows_its_flow_and_relaxes_at_its_eigenvalue(family):
    adjacency, agents = case(family, 30, traits=True)
    agents = replace(agents, own_theta=np.tile([np.nan, 0.2], 15))
    dense, theta = adjacency.toarray(), agents.theta(0.35)

    def drift(_, a):
        return agents.active_rate * (expit(agents.beta * (dense @ a - theta * dense.sum(1))) - a)

    flow = solve_ivp(
        drift, (0, 400), agents.started(0.5), rtol=1e-9, atol=1e-11, dense_output=True
    ).sol
    state = graph_steady_state(adjacency, agents, 0.35, 0.5)
    assert state.adoption == pytest.approx(flow(400), abs=1e-6)
    times, path, _ = graph_trajectory(adjacency, agents, 0.35, 0.5, 2, np.eye(30))
    assert path == pytest.approx(flow(times).T, abs=1e-6)
    jacobian = (agents.active_beta * state.adoption * (1 - state.adoption))[:, None] * dense
    assert state.rate == pytest.approx(1 - np.abs(np.linalg.eigvals(jacobian)).max(), abs=0.01)


def test_a_long_chain_of_watchers_has_no_slow_mode():
    chain = matrix(300, range(1, 300), range(299), 1)
    assert graph_steady_state(chain, Behaviour.of(np.full(300, 3.9)), 0.5, 0.5).rate == 1


def test_the_control_variate_credits_those_who_are_watched():
    # Three agents of type 1 watch agent 0, and each of them is moved by 1/4 × 2.
    adjacency = matrix(4, [1, 2, 3], [0, 0, 0], 2)
    influence = mean_field_influence(adjacency, Behaviour.of(np.ones(4)), np.full(4, 0.5))
    assert graph_adjoint(influence)[0] == pytest.approx([2.5, 1, 1, 1])
    shares = type_shares(influence, np.array([0, 1, 1, 1]), 2)
    assert shares == pytest.approx(np.array([[0.4, 0], [0.6, 1]]))


@pytest.mark.parametrize("family", [weighted.lognormal, weighted.nominations])
def test_the_skewness_does_not_depend_on_the_unit_of_weight(family):
    adjacency, agents = case(family, 60)
    state = graph_steady_state(adjacency, agents, 0.4, 0.5)
    weights, _ = graph_adjoint(mean_field_influence(adjacency, agents, state.adoption))
    first, second = (
        graph_skewness(adjacency * unit, agents.with_beta(agents.beta / unit), state, weights, 1e4)
        for unit in (1, 1000)
    )
    assert first == pytest.approx(second)


@pytest.mark.parametrize("slope", [0.1, 2, 30])
@pytest.mark.parametrize(("precise_up_to", "within"), [(100, 1e-7), (0, 1e-4)])
def test_a_response_against_every_state_of_the_neighbours(
    slope, precise_up_to, within, monkeypatch
):
    monkeypatch.setattr(weighted_replies, "_PRECISE_UP_TO", precise_up_to)
    rng = np.random.default_rng(0)
    weights, chances, bits = rng.lognormal(0, 1, 9), rng.random((2, 9)), state_bits(9)
    slopes = np.full(10, float(slope))
    found = WeightedAverager(one_watcher(weights), np.full(10, 0.4), slopes).responses(
        chances, slopes
    )
    reply = expit(slope * (bits - 0.4) @ weights)
    for action, p in enumerate(chances):
        law = np.where(bits, p, 1 - p).prod(axis=1)
        assert found.stag[action, 0] == pytest.approx(law @ reply, abs=within)
        influence = (law * reply) @ (bits / p - (1 - bits) / (1 - p))
        assert found.influence[action] == pytest.approx(influence, abs=within)


def test_a_hub_needs_no_quadrature():
    rng = np.random.default_rng(0)
    weights, chances = rng.uniform(1, 3, 2000), np.tile(rng.uniform(0.2, 0.6, 2000), (2, 1))
    slopes = np.full(2001, 5.0)
    averager = WeightedAverager(one_watcher(weights), np.full(2001, 0.39), slopes)
    replies = expit(5 * ((rng.random((4000, 2000)) < chances[0]) - 0.39) @ weights)
    assert averager.work == 0
    assert averager.responses(chances, slopes).stag[0, 0] == pytest.approx(
        replies.mean(), abs=SIGMAS * replies.std() / np.sqrt(4000)
    )


def test_agents_too_sharp_for_the_quadrature_withhold_it():
    assert (
        "too strong" in predicted(one_watcher([1, 2, 4]), Behaviour.of(np.full(4, 1e9)), 0.3).reason
    )


@pytest.mark.parametrize("seed", range(3))
def test_exact_on_a_tree_whose_chain_is_reversible(seed):
    rng = np.random.default_rng(seed)
    tree = weighted.undirected(nx.random_labeled_tree(8, seed=seed), rng.lognormal(0, 0.7, 7))
    slope = rng.uniform(1, 4, 8)
    adjacency, agents = tree.multiply(1 / slope[:, None]).tocsr(), Behaviour.of(slope)
    truth = exact_adoption(adjacency, agents, 0.35)
    assert predicted(adjacency, agents, 0.35).adoption == pytest.approx(truth, abs=2e-5)


def test_sources_who_watch_nobody_stay_independent():
    adjacency, agents = one_watcher([1, 2, 3]), Behaviour.of(np.full(4, 2.0))
    truth = exact_adoption(adjacency, agents, 0.3)
    assert predicted(adjacency, agents, 0.3).adoption == pytest.approx(truth, abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("own_degree", [False, True])
def test_most_predictions_are_given_and_agree_with_long_runs(own_degree):
    given = 0
    for family in FAMILIES:
        adjacency, agents = case(family, 100, own_degree=own_degree, traits=own_degree)
        if (adoption := predicted(adjacency, agents, 0.3).adoption) is not None:
            truth, error = weighted.simulated_adoption(adjacency, agents, 0.3, seed=1, error=0.0005)
            assert adoption.mean() == pytest.approx(truth, abs=0.001 + SIGMAS * error)
            given += 1
    assert given >= len(FAMILIES) - 1


@pytest.mark.parametrize("family", FAMILIES)
def test_the_prediction_against_the_exact_chain(family):
    adjacency, agents = case(family, 9, own_degree=True, traits=True)
    agents = agents.with_beta(0.7 * agents.beta)
    truth = exact_adoption(adjacency, agents, 0.3)
    assert predicted(adjacency, agents, 0.3).adoption == pytest.approx(truth, abs=0.003)


def test_one_bistable_link_among_many_agents_does_not_withhold_it():
    # Separate couples, of which only the first can hold each other in either action.
    weights = np.append(15, np.ones(499))
    adjacency = weighted.undirected(nx.Graph(np.arange(1000).reshape(-1, 2).tolist()), weights)
    slope = np.tile([1, 1.2], 500)
    heavy, light = (
        exact_adoption(adjacency[part, part], Behaviour.of(slope[part]), 0.3).mean()
        for part in (slice(0, 2), slice(2, 4))
    )
    adoption = predicted(adjacency, Behaviour.of(slope), 0.3).adoption
    assert adoption.mean() == pytest.approx((heavy + 499 * light) / 500, abs=1e-4)


@pytest.mark.long
def test_the_test_simulator_against_the_exact_chain():
    adjacency, agents = case(weighted.nominations, 8, traits=True)
    mean, error = weighted.simulated_adoption(adjacency, agents, 0.4, seed=1, error=0.001)
    assert mean == pytest.approx(exact_adoption(adjacency, agents, 0.4).mean(), abs=SIGMAS * error)


def test_strong_common_sources_withhold_it():
    # Everyone watches the two agents before it, so all descend from the first.
    watchers = np.repeat(np.arange(1, 9), 2)
    adjacency = matrix(9, watchers, np.maximum(watchers - np.tile([1, 2], 8), 0), 1)
    assert predicted(adjacency, Behaviour.of(np.full(9, 4.0)), 0.3).adoption is None


@pytest.mark.parametrize("traits", [False, True])
def test_probes_find_the_loops_that_the_whole_covariance_does(traits, monkeypatch):
    adjacency = weighted.undirected(nx.watts_strogatz_graph(400, 6, 0.1, 1), 1)
    rng = np.random.default_rng(0)
    adjacency.data = rng.lognormal(0, 0.5, adjacency.nnz)
    agents = weighted.draw_agents(rng, adjacency, own_degree=True, traits=traits)
    pairs = Pairs(adjacency, agents, 0.35)
    alone = pairs.solve(agents.active_beta, pairs.independent(np.full(400, 0.5))).adoption.mean()
    whole = predicted(adjacency, agents, 0.35).adoption.mean()
    monkeypatch.setattr(loops, "MAX_AGENTS_WITH_LOOPS", 0)
    probed = predicted(adjacency, agents, 0.35)
    assert probed.method == WITH_LOOPS
    assert abs(probed.adoption.mean() - whole) < abs(alone - whole) / 4


@pytest.mark.parametrize("family", [weighted.lognormal, weighted.nominations, weighted.acyclic])
def test_the_quick_theory_finds_a_nearly_best_placement(family):
    adjacency = family(np.random.default_rng(0), 9) * 50
    slopes = np.array([2, 3.99]) / adjacency.sum(axis=1).mean()
    search = PlacementSearch(adjacency, Behaviour.of(slopes.repeat(9)), 0.3, np.full(18, 0.5))
    best = search.shortlist(1, np.zeros((9, 0), bool), 1)[:, 0]
    values = [
        exact_adoption(adjacency, Behaviour.of(slopes[kinds]), 0.3).mean()
        for kinds in np.eye(9, dtype=int)
    ]
    assert values[best.argmax()] >= max(values) - 0.1 * np.ptp(values)


def test_the_search_promises_most_from_the_watched_agent():
    # Agents 1 and 2 are alike, but only agent 2 has followers.
    adjacency = matrix(7, [1, 2, 3, 4, 5, 6], [0, 0, 2, 2, 2, 2], [2, 2, 1, 1, 1, 1])
    search = PlacementSearch(adjacency, Behaviour.of(np.repeat([1.0, 2], 7)), 0.3, np.full(14, 0.5))
    assert search._most_promising(np.zeros(7, bool))[0][0] == 2


def test_a_slope_steeper_than_planned_does_not_wrap_the_field_round():
    planned = np.full(4, 10.0)
    averager = WeightedAverager(one_watcher([5, 7, 9]), np.full(4, 0.3), planned)
    assert averager.responses(np.ones((2, 3)), 1.4 * planned).stag[0, 0] == pytest.approx(1)
