"""The exact chain, the proofs, the burn-in and passage times, under trembles and other replies."""

import itertools
import math
import warnings
from dataclasses import replace
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import expit, ndtr

import abm
import meanfield
from abm.internal import CoupledRuns, GraphonSampler
from abm.kernels import layout
from abm.networks.network import Network, scaled_agents
from abm.passages.rare_jumps import JumpChain
from experiments import converge
from experiments.sources.burn_in import burn_in_on_graphs
from meanfield import BlockGraphon, InputError
from meanfield.behaviour import Behaviour
from meanfield.internal import guarantee_on_graph
from meanfield.proven.intervals import proven_size


def ramp(field):
    """A reply that is asymmetric, has kinks and reaches 0, but never reaches 1."""
    return np.clip(0.3 + field / 4, 0, 0.9)


REPLIES = {
    "logit": expit,
    "probit": lambda field: ndtr(field * np.sqrt(np.pi / 8)),
    "best": lambda field: (1 + np.sign(field.round(9))) / 2,
    ramp: ramp,
}


def generator(weights, beta, theta, tremble, reply="logit", clock=1.0, always=np.nan):
    """Return the generator of all 2ⁿ states, and each state's actions."""
    n = len(weights)
    states = np.arange(2**n)
    actions = (states[:, None] >> np.arange(n)) & 1
    fields = beta * (actions @ weights.T - theta * weights.sum(axis=1))
    stag = tremble / 2 + (1 - tremble) * REPLIES[reply](fields)
    stag = np.where(np.isnan(always), stag, always)
    rates = np.zeros((2**n, 2**n))
    flipped = states[:, None] ^ (1 << np.arange(n))
    rates[states[:, None], flipped] = clock * np.where(actions, 1 - stag, stag)
    return rates - np.diag(rates.sum(axis=1)), actions


def stationary(rates):
    system = rates.T.copy()
    system[0] = 1
    return np.linalg.solve(system, np.eye(len(rates))[0])


def network_of(weights, beta, tremble, reply="logit", clock=1.0, always=np.nan):
    n = len(weights)
    graph = nx.from_numpy_array(weights, create_using=nx.DiGraph)
    columns = np.broadcast_arrays(np.arange(n), beta, tremble, clock, always)
    for node, own_beta, own_tremble, rate, action in zip(*columns, strict=True):
        graph.nodes[node].update(beta=own_beta, tremble=own_tremble, clock_rate=rate)
        if not np.isnan(action):
            graph.nodes[node]["always"] = ("hare", "stag")[int(action)]
    network = Network.from_networkx(graph, payoff_scale=1, weighted=True, direction="watches")
    behaviour = network.behaviour
    return replace(network, behaviour=Behaviour.of(behaviour.beta, reply, **behaviour.listed()))


def random_weights(rng, n, chance=0.5):
    return rng.integers(1, 4, (n, n)) * (rng.random((n, n)) < chance) * (1 - np.eye(n))


@pytest.mark.parametrize("reply", REPLIES)
@pytest.mark.parametrize("n", [5, 9])
def test_the_exact_law_is_that_of_the_rule(reply, n):
    rng = np.random.default_rng(n)
    weights = random_weights(rng, n)
    beta, tremble, clock = rng.uniform(0, 2, n), rng.uniform(0, 0.3, n), rng.uniform(0.5, 2, n)
    rates, _ = generator(weights, beta, 0.4, tremble, reply, clock)
    network = network_of(weights, beta, tremble, reply, clock)
    assert abm.exact_law(network, 0.4).probabilities == pytest.approx(stationary(rates), abs=1e-9)
    early = abm.exact_law(network, 0.4, time=0.7, initial=0.5).probabilities
    assert early == pytest.approx(expm(0.7 * rates).mean(axis=0), abs=1e-9)


def test_rates_of_zero_give_the_one_long_run_or_a_refusal():
    rng = np.random.default_rng(3)
    seen = set()
    for n, reply, _ in itertools.product([4, 7, 9], ["best", ramp], range(7)):
        weights = random_weights(rng, n, rng.uniform(0.15, 0.6))
        tremble = 0.3 * (rng.random(n) < rng.choice([0, 0.5]))
        theta = rng.choice([0.3, 0.5])
        rates, _ = generator(weights, 1.0, theta, tremble, reply)
        network = network_of(weights, 1.0, tremble, reply)
        if np.linalg.matrix_rank(rates) < 2**n - 1:
            with pytest.raises(InputError, match=r"depends on the start.*tremble.*time="):
                abm.exact_law(network, theta)
            seen.add("several")
        else:
            law = abm.exact_law(network, theta).probabilities
            assert law == pytest.approx(stationary(rates), abs=1e-9)
            seen.add("absorbed" if law.max() == 1 else "recurrent")
    assert seen == {"several", "absorbed", "recurrent"}


def test_a_large_closed_class_with_transient_states_is_solved():
    weights = random_weights(np.random.default_rng(1), 11, 0.4)
    weights[1] = np.eye(11)[0]  # agent 1 follows the committed agent 0 without fail
    always = np.where(np.arange(11) == 0, 1, np.nan)
    tremble = np.where(np.arange(11) < 4, 0, 0.2)
    rates, _ = generator(weights, 1.0, 0.5, tremble, "best", always=always)
    law = abm.exact_law(network_of(weights, 1.0, tremble, "best", always=always), 0.5)
    assert 256 < np.count_nonzero(law.probabilities) < 1024
    assert law.probabilities == pytest.approx(stationary(rates), abs=1e-9)


@pytest.mark.parametrize("tremble", [0.2, 1e-3, 1e-12])
def test_ties_and_rare_trembles_on_a_clique(tremble):
    # Three of ten neighbours are a tie at θ = 0.3, which floating point misses.
    n = 11

    def stag(others):
        reply = Fraction(1 + int(np.sign(others - 3)), 2)
        return Fraction(tremble) / 2 + (1 - Fraction(tremble)) * reply

    ratios = [(n - k) * stag(k) / ((k + 1) * (1 - stag(k))) for k in range(n)]
    by_count = np.cumprod([Fraction(1), *ratios])
    law = abm.exact_law(network_of(1 - np.eye(n), 1.0, tremble, "best"), 0.3).probabilities
    counts = [state.bit_count() for state in range(2**n)]
    truth = (by_count / by_count.sum()).astype(float)
    assert np.bincount(counts, law) == pytest.approx(truth, rel=1e-4, abs=0)


def test_the_interval_on_one_graph_holds_with_trembles():
    rng = np.random.default_rng(5)
    proved = 0
    for case in range(60):
        n = int(rng.integers(2, 7))
        weights = random_weights(rng, n, 0.7)
        if case % 2:
            weights = np.maximum(weights, weights.T)
        tremble = rng.choice([0, 0.1, 0.5, 0.9, 1], n)
        beta = rng.uniform(0, 4, n) / np.maximum(weights.sum(axis=1), 1) / (1.1 - tremble)
        theta, clock = rng.random(), rng.uniform(0.2, 5, n)
        network = network_of(weights, beta, tremble, clock=clock)
        interval = guarantee_on_graph(network.adjacency(), scaled_agents(network), theta)
        if interval.low is not None:
            rates, actions = generator(weights, beta, theta, tremble, clock=clock)
            assert interval.low <= stationary(rates) @ actions.mean(axis=1) <= interval.high
            proved += 1
    assert proved > 50


def test_the_interval_over_sampled_graphs_holds_with_trembles():
    rng = np.random.default_rng(6)
    blocks = np.array([0, 0, 1, 1])
    pairs = np.triu_indices(4, 1)
    for _ in range(25):
        within_first, across, within_second = rng.random(3)
        chances = np.array([[within_first, across], [across, within_second]])
        tremble, theta = rng.uniform(0, 0.9, 2), rng.random()
        beta = rng.uniform(0, 3.9, 2) / (1 - tremble)
        link_chances = chances[np.ix_(blocks, blocks)][pairs]
        mean = 0
        for links in itertools.product([0, 1], repeat=6):
            upper = np.zeros((4, 4))
            upper[pairs] = links
            rates, actions = generator(upper + upper.T, beta[blocks] / 4, theta, tremble[blocks])
            chance = np.where(links, link_chances, 1 - link_chances).prod()
            mean += chance * stationary(rates) @ actions.mean(axis=1)
        graphon = BlockGraphon(masses=[0.5, 0.5], beta=beta, weights=chances, tremble=tremble)
        interval = meanfield.guarantee(graphon, 4, theta)
        assert interval.low <= mean <= interval.high


def clique(beta, tremble=0.0, reply="logit"):
    return BlockGraphon(masses=[1], beta=[beta], weights=[[1]], tremble=[tremble], reply=reply)


def clique_rates(n, beta, theta, tremble, reply="logit"):
    """Return the rates at which the number on stag rises from k and falls from k + 1."""
    k = np.arange(n)
    stag = tremble / 2 + (1 - tremble) * REPLIES[reply](beta * (k - theta * (n - 1)) / n)
    return (n - k) * stag, (k + 1) * (1 - stag)


@pytest.mark.parametrize(("beta", "tremble"), [(2, 0.1), (5, 0.4), (12, 0.8)])
def test_the_interval_is_narrow_for_many_trembling_agents(beta, tremble):
    n = 1000
    up, down = clique_rates(n, beta, 0.3, tremble)
    logs = np.append(0, np.log(up / down).cumsum())
    mean = np.average(np.arange(n + 1) / n, weights=np.exp(logs - logs.max()))
    interval = meanfield.guarantee(clique(beta, tremble), n, 0.3)
    assert interval.low <= mean <= interval.high < interval.low + 10 / n


@pytest.mark.parametrize("reply", ["probit", "best", ramp])
def test_nothing_is_proved_for_other_replies(reply):
    network = network_of(1 - np.eye(3), 0.1, 0.1, reply)
    for interval in (
        meanfield.guarantee(clique(1, 0.1, reply), 100),
        guarantee_on_graph(network.adjacency(), scaled_agents(network), 0.3),
    ):
        assert (interval.low, interval.high) == (None, None)
        assert getattr(reply, "__name__", reply) in interval.reason
    assert proven_size(clique(1, 0.1, reply), 0.01, 0.3, 1) is None


@pytest.mark.parametrize("reply", REPLIES)
def test_rare_steps_have_the_rates_of_the_rule(reply):
    n = 11
    chain = JumpChain(network_of(1 - np.eye(n), 3 / n, 0.1, reply), 0.3, falling=False)
    states = np.array([layout.pack((np.arange(n) < k).astype(np.uint8)) for k in range(n + 1)])
    up, down = chain.rates(states)
    true_up, true_down = clique_rates(n, 3, 0.3, 0.1, reply)
    assert up[:-1] == pytest.approx(true_up)
    assert down[1:] == pytest.approx(true_down)


@pytest.mark.parametrize("falling", [False, True])
def test_a_level_is_out_of_reach_just_if_no_path_leads_there(falling):
    rng = np.random.default_rng(8)
    n = 6
    for _ in range(20):
        weights = random_weights(rng, n)
        tremble = 0.2 * (rng.random(n) < 0.3)
        rates, actions = generator(weights, 1.0, 0.5, tremble, "best")
        moves = nx.from_numpy_array(rates > 0, create_using=nx.DiGraph)
        start = 2**n - 1 if falling else 0
        reached = actions[[start, *nx.descendants(moves, start)]]
        highest = (reached != falling).sum(axis=1).max()
        chain = JumpChain(network_of(weights, 1.0, tremble, "best"), 0.5, falling=falling)
        assert not chain.is_out_of_reach(highest)
        assert chain.is_out_of_reach(highest + 1)


def test_runs_that_lock_in_are_not_waited_for(monkeypatch):
    durations = []
    gaps = CoupledRuns._gaps

    def recorded_gaps(self, starts, pairs, duration):
        durations.append(duration)
        return gaps(self, starts, pairs, duration)

    monkeypatch.setattr(CoupledRuns, "_gaps", recorded_gaps)
    pairs = CoupledRuns(
        GraphonSampler(clique(1, 0, "best"), 30, "fixed", 1.0), 0.4, np.array([0.4])
    )
    burn_in = burn_in_on_graphs(pairs, 1.0, None, None, several_states=True)
    assert "best reply and no trembles, runs may lock in" in burn_in.warning
    assert max(durations) == burn_in.time


def test_the_burn_in_outlasts_the_memory_of_trembling_best_replies():
    n = 10
    pairs = CoupledRuns(
        GraphonSampler(clique(1, 0.3, "best"), n, "fixed", 1.0), 0.4, np.array([0.0])
    )
    burn_in = burn_in_on_graphs(pairs, 1.0, None, None, several_states=False)
    up, down = clique_rates(n, 1, 0.4, 0.3, "best")
    rates = np.diag(up, 1) + np.diag(down, -1)
    means = expm(burn_in.time * (rates - np.diag(rates.sum(axis=1)))) @ np.arange(n + 1) / n
    assert burn_in.suffices
    assert np.ptp(means) < 1e-3


def passage_summary(graphon, n, theta, seed=0):
    settings = {"initial": 0, "burn_in": 0, "passage": 0.75, "splitting": True, "seed": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # these cases have several steady states
        return converge([n], 2, 1, graphon=graphon, theta=theta, **settings).summary.iloc[0]


def test_a_level_that_best_replies_never_reach_gets_no_time():
    row = passage_summary(clique(1, 0, "best"), 40, 0.3)
    assert np.isnan(row["passage_mean"])
    assert "may be infinite" in row["note"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("n", "beta", "theta", "tremble", "reply"),
    [(60, 20, 0.45, 0.2, "logit"), (60, 8, 0.48, 0, "probit"), (41, 1, 0.4, 0.1, "best")],
)
def test_splitting_finds_the_exact_passage_time(n, beta, theta, tremble, reply):
    up, down = clique_rates(n, beta, theta, tremble, reply)
    step_times = [1 / up[0]]
    for k in range(1, math.ceil(0.75 * n)):
        step_times.append((1 + down[k - 1] * step_times[-1]) / up[k])
    row = passage_summary(clique(beta, tremble, reply), n, theta)
    assert row["passage_method"] == "splitting"
    standard_error = np.log(row["passage_mean_ci_high"] / row["passage_mean"]) / 2
    assert abs(np.log(row["passage_mean"] / sum(step_times))) < 4 * standard_error
