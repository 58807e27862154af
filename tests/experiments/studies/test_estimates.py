"""The numbers that go into papers: means, intervals and rates, against exact answers."""

from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import meanfield
from abm import exact_law
from experiments import converge, run_study
from experiments.estimates import estimate, fit_rate, replicates_for
from meanfield.finite.control_variate import control_variate
from tests.support.truths import (
    BISTABLE,
    SIGMAS,
    THREE_BLOCKS,
    ZERO_ONE,
    assert_mean,
    lumped_moments,
)


def mean_over_all_graphs(graphon, n):
    blocks, pairs, total = np.repeat([0, 1], graphon.sizes(n)), list(combinations(range(n), 2)), 0
    chances = np.array([graphon.weights[blocks[i], blocks[j]] for i, j in pairs])
    for present in product((False, True), repeat=len(pairs)):
        if weight := np.where(present, chances, 1 - chances).prod():
            graph = nx.Graph([pair for pair, on in zip(pairs, present, strict=True) if on])
            graph.add_nodes_from((i, {"beta": graphon.beta[k]}) for i, k in enumerate(blocks))
            total += weight * exact_law(graph).mean
    return total


@pytest.mark.parametrize("fractional", [False, True])
@pytest.mark.parametrize(("replicates", "horizon"), [(5, 20), (20, 50)])
@pytest.mark.long
def test_intervals_cover_the_exact_answer_95_times_in_100(fractional, replicates, horizon):
    graphon, n = (meanfield.design().graphon, 5) if fractional else (ZERO_ONE, 20)
    exact = mean_over_all_graphs if fractional else lambda g, n: lumped_moments(g, n, 0.3)[0].mean()
    truth, trials = exact(graphon, n), 3000  # a coverage then has a standard error of 0.4%
    results = converge([n], trials * replicates, horizon, seed=1, graphon=graphon)
    theory = control_variate(
        graphon, n, 0.3, 1, count_masses=False, horizon=horizon, records=horizon
    )
    for column, skewness in (("adoption", 0), ("controlled", theory.skewness)):
        samples = results.runs[column].to_numpy()
        found = [estimate(values, skewness) for values in samples.reshape(trials, replicates)]
        assert 0.93 <= np.mean([trial.low <= truth <= trial.high for trial in found]) <= 0.97
        assert_mean(samples, truth)
    few = converge([n], replicates, horizon, seed=1, graphon=graphon).summary.iloc[0]
    assert (few["mean"], few["ci_low"], few["ci_high"]) == pytest.approx(found[0])


@pytest.mark.parametrize(("n", "edge_scale"), [(101, 1), (333, 1), (301, 0.1)])
@pytest.mark.long
def test_theory_holds_with_fractional_weights_odd_n_and_three_blocks(n, edge_scale):
    results = converge([n], 2500, 100, seed=1, graphon=THREE_BLOCKS, edge_scale=edge_scale)
    row, runs = results.summary.iloc[0], results.runs
    bias = row["predicted"] - row["J1_rounded"]
    next_order = abs(bias) * 2 / (n * edge_scale)
    assert abs(bias) > 2 * SIGMAS * (row["ci_high"] - row["mean"]) / 1.96
    assert_mean(runs["controlled"], row["predicted"], slack=next_order)
    if edge_scale == 1:
        variance = row["predicted_fluctuation"] ** 2
        assert_mean(runs["mean_square_gap"], variance, slack=variance * 2 / n)


def test_the_control_variate_is_the_mean_and_the_plain_average_stands_beside_it():
    results = converge([50, 200, 800], seed=1)
    summary, by_n = results.summary, results.runs.groupby("n")
    assert set(summary["estimator"]) == {"control-variate"}
    assert summary["mean"].tolist() == pytest.approx(by_n["controlled"].mean().tolist())
    assert summary["plain"].tolist() == pytest.approx(by_n["adoption"].mean().tolist())
    savings = by_n["adoption"].var() / by_n["controlled"].var()
    assert savings.is_monotonic_increasing
    assert savings[50] > 3  # what it costs in time
    assert (summary["n"] * summary["gap"]).tolist() == pytest.approx([-0.444615] * 3, rel=0.1)
    for rate in results.rates.itertuples():
        # The next order in 1/n bends the line by about 1/50 at the smallest size.
        assert abs(rate.rate - rate.expected) < SIGMAS * (rate.ci_high - rate.rate) / 1.96 + 0.02


def test_refined_beats_sbm_on_finite_graphs():
    sweep = {"rho": [0.1, 0.5], "design": ["sbm", "refined"]}
    summary = run_study({"seed": 1, "replicates": 40, "model": {"n": 400}, "sweep": sweep}).summary
    assert np.all(summary["ci_low"].to_numpy()[1::2] > summary["ci_high"].to_numpy()[::2] + 0.002)


def test_a_discretised_graphon_converges_to_its_limit():
    graphon = meanfield.discretise(lambda x, y: 1 - max(x, y) / 2, lambda x: 1 + 2 * x, 16).graphon
    results = converge([320], 200, seed=1, graphon=graphon)
    assert_mean(results.runs["controlled"], results.summary["predicted"][0], slack=1 / 320**2)


def test_replicates_are_counted_by_the_state_that_they_end_near():
    with pytest.warns(UserWarning, match="several steady states"):
        results = converge([100], 300, 10, seed=1, graphon=BISTABLE, theta=0.4, initial=0.35)
    row, high = results.summary.iloc[0], int((results.runs["final"] > 0.5).sum())
    assert (row["J1"], row["estimator"]) == (pytest.approx(0.023759, abs=1e-6), "plain")
    assert (np.isnan(row["predicted"]), "several" in row["note"]) == (True, True)
    assert results.states["replicates"].tolist() == [300 - high, 0, high]
    assert results.states["reached"].tolist() == [True, False, False]
    assert 50 < high < 250


def test_a_short_burn_in_warns_and_keeps_the_transient_in_the_mean():
    with pytest.warns(UserWarning, match="burn-in of 1 is too short"):
        assert converge([50], 2, 2, burn_in=1, initial=1).summary["estimator"][0] == "plain"
    results = converge([50], 2000, 2, burn_in=0, seed=1, rho=0, initial=1)
    assert results.summary["estimator"][0] == "plain"
    assert_mean(results.runs["adoption"], 0.5 + 0.25 * (1 - np.exp(-2)))


def test_one_replicate_has_no_interval():
    results = converge([20, 40, 80], 1, 5, seed=1, sampling="iid")
    assert results.summary[["ci_low", "ci_high"]].isna().all(axis=None)
    assert results.rates["rate"].isna().all()
    assert "too few points" in results.rates["note"][0]


def test_the_interval_is_students():
    values = np.array([0.1, 0.4, 0.35, 0.8])
    assert estimate(values)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_fitted_rates_cover_the_truth_and_skip_points_in_the_noise():
    n, rng = 10.0 * 4 ** np.arange(7), np.random.default_rng(1)
    fits = [fit_rate(n, rng.normal(-0.4 / n, 4e-5), np.full(7, 1.96 * 4e-5)) for _ in range(1000)]
    assert sum(fit.low <= -1 <= fit.high for fit, _ in fits) >= 930
    assert np.median([points for _, points in fits]) in (4, 5)
    assert np.median([fit.high - fit.low for fit, _ in fits]) < 0.02


def test_a_count_from_a_pilot_meets_its_target():
    rng, met = np.random.default_rng(1), 0
    for _ in range(1000):
        result = estimate(rng.normal(size=replicates_for(rng.normal(size=50), 0.3, 10**6)))
        met += result.high - result.mean <= 0.3
    assert abs(met - 950) < SIGMAS * np.sqrt(1000 * 0.95 * 0.05)
    assert replicates_for(rng.normal(size=50), 1e-9, 77) == 77
