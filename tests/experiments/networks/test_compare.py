import csv
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit

import meanfield
from abm import sample_network
from experiments import compare
from tests.support.processes import cli, cli_json, refusal
from tests.support.truths import SIGMAS, gibbs, state_bits

NETWORKS = Path(__file__).parents[3] / "data/networks"
FLORENTINE = [NETWORKS / "florentine.csv", "--nodes", NETWORKS / "florentine.nodes.csv"]
FIGURES = ("simulated", "exact", "graph_mean_field", "block_mean_field", "optimal")


def typed(graph, **attributes):
    for name, value in attributes.items():
        nx.set_node_attributes(graph, value, name)
    return graph


def test_a_ring_against_closed_forms():
    result = compare(typed(nx.cycle_graph(10), beta=5), replicates=2000, seed=1)
    truth = gibbs(nx.to_numpy_array(nx.cycle_graph(10)), 5, 0.3) @ state_bits(10).mean(axis=1)
    error = (result.ci_high - result.simulated) / 1.96
    assert result.exact == pytest.approx(truth)
    assert abs(result.simulated - truth) < SIGMAS * error
    # An agent alone varies at most √n times as much as the mean, and snapshots add a little.
    plain_error = (result.plain_ci_high - result.plain) / 1.96
    assert np.abs(result.agents["simulated"] - truth).max() < SIGMAS * plain_error * 3.5
    for value, degree in ((result.graph_mean_field, 2 / 10), (result.block_mean_field, 2 / 9)):
        root = brentq(lambda a, d=degree: expit(5 * d * (a - 0.3)) - a, 0, 1)
        assert value == pytest.approx(root)


def test_a_sample_of_the_optimum_fits_it_and_is_near_in_cut_norm():
    best = meanfield.design()
    graph = sample_network(best.graphon, 400, 1).to_networkx()
    result = compare(graph, graphon=best.graphon, replicates=20, seed=1)
    across = nx.cut_size(graph, range(200)) / 200**2
    assert result.fitted_graphon.weights.tolist() == [[0, across], [across, 1]]
    assert (result.exact, result.given_mean_field) == (None, best.J1)
    assert result.optimal == pytest.approx(result.block_mean_field)
    assert result.graph_mean_field == pytest.approx(best.J1, abs=2 / 400)
    assert 0 < result.cut_norm.lower < result.cut_norm.upper < 400**-0.5


def test_the_payoff_scale_acts_on_every_figure_as_beta_would():
    graph = nx.gnp_random_graph(9, 0.4, 1)
    shared = {"human_share": 0.5, "replicates": 50, "seed": 1}
    scaled = compare(graph, payoff_scale=4.5, beta_human=1, beta_machine=2, workers=1, **shared)
    sharper = compare(graph, beta_human=2, beta_machine=4, workers=3, **shared)
    for name in FIGURES:
        assert getattr(scaled, name) == pytest.approx(getattr(sharper, name), abs=1e-12)
    assert scaled.optimal >= scaled.block_mean_field


def test_sparseness_and_several_states_are_pointed_out():
    with pytest.warns(UserWarning, match="sparse.*mean-degree"):
        compare(nx.cycle_graph(200), human_share=0.5, replicates=2)
    with pytest.warns(UserWarning, match="several steady states"):
        compare(typed(nx.complete_graph(30), beta=20), theta=0.4, replicates=2)


def test_many_rationalities_are_fitted_in_eight_blocks():
    graph = typed(nx.complete_graph(40), beta={k: k / 12 for k in range(40)})
    with pytest.warns(UserWarning, match="each takes its mean"):
        result = compare(graph, replicates=2)
    assert result.fitted_graphon.beta == pytest.approx((5 * np.arange(8) + 2) / 12)
    assert (result.cut_norm.upper, result.cut_norm.exact) == (0, True)


def test_the_shipped_network_from_the_command_line():
    report = cli_json("compare", *FLORENTINE, "--payoff-scale", "mean-degree", "--seed", 1)
    assert (report["n"], report["edges"], report["payoff_scale"]) == (15, 20, 40 / 15)
    error = (report["ci_high"] - report["ci_low"]) / 3.92
    assert abs(report["simulated"] - report["exact"]) < SIGMAS * error
    assert report["cut_norm"]["exact"]


def test_agents_are_exported_under_their_own_labels_as_text(tmp_path):
    labels = ["007", "NA", "José", "=1+1", "[bold]$x_$"]
    edges = "from,to\n" + "".join(f"007,{label}\n" for label in labels[1:])
    (path := tmp_path / "links.csv").write_text(edges, "utf-8")
    command = ["compare", path, "--human-share", 0.4, "--replicates", 5, "--out", tmp_path / "out"]
    assert "exact chain" in cli(*command).stdout
    table = pd.read_parquet(tmp_path / "out/agents.parquet").set_index("node")
    assert (sorted(table.index), table.loc["007", "degree"]) == (sorted(labels), 4)
    rows = csv.DictReader((tmp_path / "out/agents.csv").read_text("utf-8-sig").splitlines())
    assert {row["node"] for row in rows} == {*labels, "'=1+1"} - {"=1+1"}
    assert (tmp_path / "out/comparison.png").exists()
    assert "already exists" in refusal(*command)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (FLORENTINE[:1], "(--human-share 0.5)"),
        ([*FLORENTINE, "--human-share", 0.5], "--human-share has no effect"),
        ([*FLORENTINE, "--rho", 0.5], "--rho has no effect"),
        ([*FLORENTINE, "--payoff-scale", "degree"], "did you mean 'mean-degree'?"),
        ([*FLORENTINE, "--payoff-scale", 0], "--payoff-scale must be between"),
        ([NETWORKS], "cannot be read"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    assert message in refusal("compare", *arguments)
