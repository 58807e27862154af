"""The theory of agents with their own θ, clocks and commitments."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import expit

import meanfield
from abm import Network, exact_law
from experiments import converge
from experiments.sources.network_theory import NetworkAnalysis
from meanfield import BlockGraphon, InputError, Population
from tests.support.truths import ZERO_ONE, graphons, lumped_moments

TRAITS = [
    {"own_theta": [None, 0.6]},
    {"clock_rate": [1, 10]},
    {"clock_rate": [1, 0.1], "own_theta": [0.45, 0.1]},
    {"always": [None, "stag"]},
    {"always": ["hare", None]},
]


def followed(graphon, theta, initial, times):
    own = np.where(np.isnan(graphon.own_theta), theta, graphon.own_theta)
    rate = graphon.clock_rate * [action is None for action in graphon.always]
    start = [{"stag": 1.0, "hare": 0.0, None: initial}[action] for action in graphon.always]

    def drift(_, a):
        incentive = (graphon.weights * (a - own[:, None])) @ graphon.masses
        return rate * (expit(graphon.beta * incentive) - a)

    return solve_ivp(drift, (0, times[-1]), start, "LSODA", times, rtol=1e-10, atol=1e-12).y.T


@given(
    graphons(most_beta=12, most_blocks=3),
    st.floats(0.05, 0.95),
    st.sampled_from([0.0, 0.5, 1.0]),
    st.data(),
)
def test_paths_and_steady_states_follow_the_equations(graphon, theta, initial, data):
    def each(values):
        return [data.draw(st.sampled_from(values)) for _ in range(graphon.blocks)]

    traits = {
        "own_theta": each([None, 0.12, 0.77]),
        "clock_rate": each([1, 0.2, 6]),
        "always": each([None, None, "stag", "hare"]),
    }
    graphon = replace(graphon, **traits)
    *early, late = followed(graphon, theta, initial, [0.5, 3, 5000])
    assert meanfield.trajectory(graphon, [0.5, 3], theta, initial) == pytest.approx(
        np.array(early), abs=1e-6
    )
    if (state := meanfield.steady_state(graphon, theta, initial)).rate > 0.01:
        assert state.adoption == pytest.approx(late, abs=1e-6)


def test_the_rate_is_that_of_the_slowest_decay():
    graphon = replace(ZERO_ONE, clock_rate=[0.05, 7])
    state = meanfield.steady_state(graphon)
    gaps = state.adoption[0] - followed(graphon, 0.3, 0.5, [100, 120])[:, 0]
    assert state.rate == pytest.approx(np.log(gaps[0] / gaps[1]) / 20, rel=1e-3)


def test_committed_agents_remove_the_low_state_at_the_fold():
    def count(share):
        graphon = BlockGraphon([1 - share, share], [10, 1], np.ones((2, 2)), always=[None, "stag"])
        return len(meanfield.steady_states(graphon, 0.45))

    a = np.linspace(1e-4, 0.4, 100_000)  # the share that makes each a steady, at its highest
    fold = ((np.log(a / (1 - a)) / 10 + 0.45 - a) / (1 - a)).max()
    assert (count(fold - 1e-4), count(fold + 1e-4)) == (3, 1)


@pytest.mark.parametrize("traits", TRAITS)
def test_the_terms_in_one_over_n_are_those_of_the_exact_chain(traits):
    graphon = replace(ZERO_ONE, **traits)
    limit, terms = meanfield.steady_state(graphon).J1, meanfield.finite_size(graphon)
    found = []
    for n in (60, 120, 240):
        means, covariance = lumped_moments(graphon, n, 0.3)
        found.append([n * (means.mean() - limit), n * covariance.mean()])
    extrapolated = np.array([1, -6, 8]) / 3 @ found  # which cancels the next two orders
    assert [terms.bias, terms.variance] == pytest.approx(extrapolated, rel=2e-3, abs=2e-4)


@pytest.mark.parametrize("traits", TRAITS[:4])
@pytest.mark.long
def test_fractional_weights_have_the_predicted_bias(traits):
    graphon, n = BlockGraphon([0.5, 0.5], [3, 5], [[0.3, 0.5], [0.5, 0.6]], **traits), 200
    row = converge([n], 3000, 20, graphon=graphon, edge_scale=0.5, seed=1).summary.iloc[0]
    reach = row["ci_high"] - row["mean"]
    assert row["estimator"] == "control-variate"
    assert abs(row["predicted"] - row["mean"]) < 2 * reach + 3 / n**2 < abs(row["gap"])


@pytest.mark.parametrize("traits", TRAITS)
def test_switching_values_are_slopes(traits):
    graphon = BlockGraphon([0.4, 0.6], [2, 3], [[0.3, 0.5], [0.5, 0.6]], **traits)
    moved = replace(graphon, weights=graphon.weights + 1e-6 * np.eye(2)[::-1])
    slope = (meanfield.steady_state(moved).J1 - meanfield.steady_state(graphon).J1) / 1e-6
    assert 0.24 * meanfield.switching_values(graphon)[0, 1] == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("theta", [0.3, 0.5, 0.7])
@pytest.mark.parametrize("traits", [TRAITS[0], *TRAITS[3:]])
def test_sbm_beats_every_graphon_of_a_grid(traits, theta):
    population, sign = Population([0.6, 0.4], [2, 3.5], **traits), -1 if theta > 0.5 else 1
    best = meanfield.design("sbm", 0.4, theta, population)
    assert best.graphon.density == pytest.approx(0.4)
    for hh in np.linspace(0, 1, 9):
        for mm in np.linspace(0, 1, 9):
            if 0 <= (hm := (0.4 - 0.36 * hh - 0.16 * mm) / 0.48) <= 1:
                rival = replace(best.graphon, weights=[[hh, hm], [hm, mm]])
                assert sign * (best.J1 - meanfield.steady_state(rival, theta).J1) > -1e-9


def test_refined_gains_on_sbm_and_keeps_the_traits():
    population = Population([0.8, 0.2], [2, 3.99], always=[None, "stag"], own_theta=[0.35, None])
    refined, sbm = (meanfield.design(name, 0.5, 0.3, population) for name in ("refined", "sbm"))
    assert refined.J1 > sbm.J1 + 1e-4
    assert [a == "stag" for a in refined.graphon.always] == [
        t == "machine" for t in refined.graphon.types
    ]


@pytest.mark.parametrize("traits", TRAITS)
def test_what_is_proved_for_the_papers_agents_refuses_others(traits):
    population = Population([0.5, 0.5], [2, 3], **traits)
    for call in (
        meanfield.ceiling,
        meanfield.water_fillings,
        lambda **k: meanfield.design("waterfill", **k),
    ):
        with pytest.raises(InputError, match="proved only for the paper's agents"):
            call(population=population)


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        ({"own_theta": [0.2, 1.1]}, r"own_theta.1. must be between 0 and 1"),
        ({"clock_rate": [0, 1]}, "between 0.01 and 100"),
        ({"clock_rate": [1]}, "has 1 entries"),
        ({"always": [None, "stags"]}, "did you mean 'stag'"),
    ],
)
def test_bad_traits_are_named(traits, message):
    with pytest.raises(InputError, match=message):
        replace(ZERO_ONE, **traits)


@pytest.mark.parametrize(
    ("graph", "within"), [(nx.random_labeled_tree(11, seed=1), 1e-5), (nx.petersen_graph(), 0.003)]
)
def test_the_prediction_on_a_graph_is_near_the_exact_chain_and_equal_on_a_tree(graph, within):
    nx.set_node_attributes(graph, 2.5, "beta")
    nx.set_node_attributes(graph, {0: 0.8, 1: 0.1, 2: 0.6}, "own_theta")
    nx.set_node_attributes(graph, {1: 8, 3: 0.2, 4: 5}, "clock_rate")
    nx.set_node_attributes(graph, {5: "stag", 6: "hare"}, "always")
    network = Network.from_networkx(graph, payoff_scale="mean-degree")
    predicted = NetworkAnalysis(network, 0.3, 0.5).prediction.adoption
    assert predicted == pytest.approx(exact_law(network).by_agent, abs=within)
