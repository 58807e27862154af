"""The theory on one network under trembles and other replies."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.special import expit

import experiments
from meanfield.behaviour import Behaviour
from meanfield.graphs.control_weights import graph_adjoint, mean_field_influence
from meanfield.graphs.mean_field import graph_steady_state, graph_trajectory
from meanfield.graphs.pairs import Pairs
from meanfield.graphs.placement_search import PlacementSearch
from meanfield.graphs.replies import ResponseAverager
from meanfield.graphs.weighted_replies import WeightedAverager
from meanfield.reply import checked_reply
from tests.support import network_rules as rules
from tests.support import weighted
from tests.support.truths import state_bits

SMOOTH = ["logit", "probit", rules.gumbel, rules.reluctant, rules.algebraic]


def agents_with(beta, reply, tremble=0.0, **traits):
    return rules.with_rule(Behaviour.of(np.asarray(beta, float), **traits), reply, tremble)


def ramp(field):
    return np.clip(0.5 + field / 4, 0, 1)


@pytest.mark.parametrize("reply", [*SMOOTH, "best", ramp])
def test_the_mean_field_solves_the_rule(reply):
    links = weighted.nominations(np.random.default_rng(1), 12)
    tremble = np.linspace(0, 0.5, 12)
    agents = agents_with(np.full(12, 0.3), reply, tremble, always=["hare", *[None] * 11])
    state = graph_steady_state(links, agents, 0.35, np.linspace(0, 1, 12))
    replied = rules.formula_of(agents)(0.3 * (links @ (state.adoption - 0.35)))
    assert state.converged
    assert state.adoption == pytest.approx([0, *(tremble / 2 + (1 - tremble) * replied)[1:]])


def test_rounding_breaks_no_tie_in_the_mean_field():
    links = weighted.matrix(11, [0] * 10, range(1, 11), 0.1)
    agents = agents_with(np.ones(11), "best", always=[None, *["stag"] * 3, *["hare"] * 7])
    assert graph_steady_state(links, agents, 0.3, 0).adoption[0] == pytest.approx(0.5)


def test_best_replies_pass_down_a_line_at_the_exact_times():
    # Each agent sets off when the one before it reaches θ, which takes −log(1 − θ).
    links = weighted.matrix(4, [1, 2, 3], [0, 1, 2], 1)
    agents = agents_with(np.ones(4), "best", always=["stag", None, None, None])
    times, path, _ = graph_trajectory(links, agents, 0.4, 0, 500, sparse.eye_array(4))
    assert path[:, 3] == pytest.approx(-np.expm1(-np.maximum(times + 2 * np.log(0.6), 0)), abs=0.01)
    assert times[-1] < 50


@pytest.mark.parametrize("reply", SMOOTH)
def test_the_control_weights_are_the_gains_from_a_push(reply):
    links = weighted.undirected(nx.wheel_graph(6), 1)
    agents = agents_with(np.full(6, 0.6), reply, 0.2)
    adoption = graph_steady_state(links, agents, 0.3, 0.5).adoption
    weights, _ = graph_adjoint(mean_field_influence(links, agents, adoption))
    pushed = adoption
    for _ in range(200):
        pushed = 0.1 + 0.8 * rules.formula_of(agents)(0.6 * (links @ (pushed - 0.3)))
        pushed[0] += 1e-6
    assert weights[0] == pytest.approx((pushed - adoption).sum() / 1e-6, rel=1e-3)


@pytest.mark.parametrize("reply", SMOOTH[1:])
@pytest.mark.parametrize("weights", [np.ones(7), np.linspace(0.2, 3, 7)])
def test_a_reply_is_averaged_over_neighbours_and_noise(reply, weights):
    links, slope = weighted.matrix(8, [0] * 7, range(1, 8), weights), np.full(8, 0.9)
    if np.ptp(weights):
        averager = WeightedAverager(links, np.full(8, 0.4), slope, checked_reply(reply))
    else:
        averager = ResponseAverager(links, np.full(8, 0.4), 24, checked_reply(reply))
    chances, bits = np.linspace(0.1, 0.8, 7), state_bits(7)
    found = averager.responses(np.tile(chances, (2, 1)), slope, np.full(8, 0.25))
    noise, shares = np.polynomial.hermite_e.hermegauss(30)
    formula = rules.FORMULAS.get(reply, reply)
    replies = formula(0.9 * ((bits - 0.4) @ weights)[:, None] + 0.5 * noise) @ shares / shares.sum()
    truth = np.where(bits, chances, 1 - chances).prod(axis=1) @ replies
    assert found.stag[0, :2] == pytest.approx([truth, formula(0.0)], abs=2e-4)


@pytest.mark.parametrize("reply", SMOOTH)
def test_a_hub_is_nearly_as_if_counted_exactly(reply):
    links = weighted.undirected(nx.star_graph(60), 1)
    agents = agents_with([0.1, *[1.5] * 60], reply, 0.2)
    normal, counted = (Pairs(links, agents, 0.45, degree) for degree in (12, 128))
    start = normal.independent(np.full(61, 0.5))
    assert normal.solve(agents.beta, start).adoption == pytest.approx(
        counted.solve(agents.beta, start).adoption, abs=5e-4
    )


@pytest.mark.parametrize("reply", SMOOTH)
@pytest.mark.parametrize("spread", [0, 0.6])
def test_the_prediction_is_near_the_exact_chain(reply, spread):
    graph = nx.gnm_random_graph(9, 16, 1)
    links = weighted.undirected(graph, np.random.default_rng(0).lognormal(0, spread, 16))
    beta = np.resize([1.5, 2.5], 9) / links.sum(axis=1).mean()
    agents = agents_with(beta, reply, np.resize([0.3, 0, 0.1], 9))
    truth = rules.exact_adoption(links, agents, 0.3)
    assert weighted.predicted(links, agents, 0.3).adoption == pytest.approx(truth, abs=0.003)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [("best", "step"), (ramp, "kink"), (lambda h: (expit(h - 60) + expit(9 * h)) / 2, "irregular")],
)
def test_an_unsuitable_reply_is_withheld(reply, cause):
    links = weighted.undirected(nx.path_graph(5), 1)
    prediction = weighted.predicted(links, agents_with(np.ones(5), reply, 0.5), 0.3)
    assert prediction.adoption is None
    assert cause in prediction.reason


@pytest.mark.parametrize("reply", ["logit", "probit", "best", rules.reluctant])
def test_the_placement_search_sees_who_trembles(reply):
    # The machines are as sharp as humans but tremble more, so the hubs are their worst places.
    links = weighted.undirected(nx.barabasi_albert_graph(8, 2, 3), 1)
    humans = agents_with(np.ones(8), reply, 0.1)
    kinds = humans.followed_by(replace(humans, tremble=np.full(8, 0.8)))
    search = PlacementSearch(links, kinds, 0.25, np.full(16, 0.5))
    found = search.shortlist(2, np.zeros((8, 0), bool), 1)[:, 0]

    def value(machines):
        return rules.exact_adoption(links, kinds[np.arange(8) + 8 * machines], 0.25).mean()

    values = [value(np.isin(range(8), pair)) for pair in combinations(range(8), 2)]
    assert value(found) > max(values) - 0.1 * np.ptp(values)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("reply", "tremble"), [("logit", 0.3), (rules.reluctant, 0), ("best", 0.4), ("best", 0)]
)
def test_compare_follows_the_rule(reply, tremble):
    graph = nx.gnm_random_graph(9, 16, 1)
    nx.set_node_attributes(graph, "human", "type")
    nx.set_node_attributes(graph, {node: tremble * (1 + node % 2) for node in graph}, "tremble")
    result = experiments.compare(
        graph, reply=reply, payoff_scale=4, replicates=40, horizon=50, burn_in=30, seed=1, workers=1
    )
    if reply == "best":
        assert result.predicted is None
        assert "step" in result.note
    if reply == "best" and not tremble:
        assert result.exact is None
        assert result.not_applicable["exact"]
        assert result.graph_mean_field == result.block_mean_field == pytest.approx(1)
        return
    agents = agents_with(np.full(9, 0.5), reply, tremble * (1 + np.arange(9) % 2))
    truth = rules.exact_adoption(weighted.undirected(graph, 1), agents, 0.3).mean()
    assert result.exact == pytest.approx(truth)
    assert abs(result.simulated - truth) < result.ci_high - result.ci_low
    assert reply == "best" or result.predicted == pytest.approx(truth, abs=0.002)
    assert result.estimated_mean_field == pytest.approx(result.graph_mean_field, abs=0.005)
