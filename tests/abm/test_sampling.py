import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from abm import Network, StagHuntModel, sample_network
from abm.computer.monitor import Monitor
from abm.runs.compiled import stream
from abm.runs.replicates import run_replicates
from abm.runs.schedule import Schedule
from meanfield import BlockGraphon, InputError
from tests.support.truths import (
    LEVEL,
    SIGMAS,
    THREE_BLOCKS,
    assert_mean,
    fit_probability,
    graphons,
)

CHANCE = 0.3
UNIFORM = BlockGraphon([1], [1], [[CHANCE]])


def matrix(key, n=150):
    return sample_network(UNIFORM, n, key, storage="hashed").adjacency().toarray()


def test_the_stream_is_splitmix64():
    state, expected = 1234567, []
    for _ in range(5):
        z = state = (state + 0x9E3779B97F4A7C15) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            z = (z ^ z >> shift) * factor % 2**64
        expected.append(z ^ z >> 31)
    assert stream(np.array([1234567], np.uint64), 0, 5)[0].tolist() == expected


@given(
    graphons(), st.integers(2, 300), st.integers(0, 2**64 - 1), st.sampled_from(["fixed", "iid"])
)
def test_a_key_gives_one_simple_graph_in_every_storage(graphon, n, key, sampling):
    dense, *others = (
        sample_network(graphon, n, key, storage=storage, sampling=sampling)
        for storage in ("dense", "sparse", "hashed")
    )
    adjacency = dense.adjacency().toarray()
    assert np.array_equal(adjacency, adjacency.T)
    assert not adjacency.diagonal().any()
    for network in (dense, *others):
        assert np.array_equal(network.edges(), dense.edges())
        assert np.array_equal(network.blocks, dense.blocks)
        assert np.array_equal(network.neighbours(n - 1), np.flatnonzero(adjacency[-1]))


def test_density_degree_variance_and_triangles():
    n, graphs = 150, [matrix(key) for key in range(300)]
    assert_mean([a.sum() / (n * (n - 1)) for a in graphs], CHANCE)
    spreads = [((a.sum(axis=0) - (n - 1) * CHANCE) ** 2).mean() for a in graphs]
    assert_mean(spreads, (n - 1) * CHANCE * (1 - CHANCE))
    assert_mean([np.trace(a @ a @ a) / 6 for a in graphs], math.comb(n, 3) * CHANCE**3)
    # Centred, the count is blind to density and far more sensitive to dependence.
    centred = [(a - CHANCE) * (1 - np.eye(n)) for a in graphs]
    assert_mean([np.trace(c @ c @ c) for c in centred], 0)


@pytest.mark.parametrize("other_key", [0, 1, 2, 2**32, 2**63])
def test_neighbouring_keys_rows_and_columns_are_independent(other_key):
    n = 1200
    first, second = (matrix(key, n)[: n // 2, n // 2 :] - CHANCE for key in (0, other_key))
    for shift in [(0, 1), (1, 0), (1, 1), (0, 64), *([(0, 0)] if other_key else [])]:
        assert_mean((first * np.roll(second, shift, (0, 1))).ravel(), 0)


@pytest.mark.parametrize(("n", "edge_scale"), [(900, 1), (900, 0.1), (20_000, 0.003)])
def test_each_pair_of_blocks_has_its_density_and_binomial_degrees(n, edge_scale):
    network = sample_network(THREE_BLOCKS, n, 1, edge_scale=edge_scale)
    sizes, members = THREE_BLOCKS.sizes(n), np.eye(3)[network.blocks]
    into = network.adjacency() @ members
    pairs, chances = np.outer(sizes, sizes) - np.diag(sizes), edge_scale * THREE_BLOCKS.weights
    deviation = np.sqrt(pairs * chances * (1 - chances) * (1 + np.eye(3)))
    assert np.all(np.abs(members.T @ into - pairs * chances) < SIGMAS * deviation)
    law = stats.binom.pmf(np.arange(sizes[2] + 1), sizes[2], chances[1, 2])
    assert fit_probability(into[network.blocks == 1, 2].astype(int), law) > LEVEL
    assert network.payoff_scale == n * edge_scale


def test_a_thin_graph_is_the_same_in_either_storage():
    dense, sparse = (
        sample_network(UNIFORM, 5000, 1, edge_scale=0.01, storage=s) for s in ("dense", "sparse")
    )
    assert np.array_equal(dense.edges(), sparse.edges())
    with pytest.raises(InputError, match="must be stored"):
        sample_network(UNIFORM, 5000, edge_scale=0.01, storage="hashed")


def test_iid_block_sizes_are_multinomial():
    model = StagHuntModel(THREE_BLOCKS, 5, sampling="iid", rng=1)
    sizes = run_replicates(model, range(20_000), Schedule(0, 0.1), Monitor()).sizes
    cells = [(a, b, 5 - a - b) for a in range(6) for b in range(6 - a)]
    law = stats.multinomial.pmf(cells, 5, THREE_BLOCKS.masses)
    assert fit_probability([cells.index(tuple(row)) for row in sizes], law) > LEVEL


def test_to_networkx_and_back_keeps_links_traits_and_isolated_agents():
    network = sample_network(BlockGraphon([0.3, 0.7], [1.5, 3], [[0, 0], [0, 0.5]]), 20, 1)
    graph = network.to_networkx()
    assert (len(graph), graph.degree[0]) == (20, 0)
    assert graph.nodes[0] == {"type": "human", "beta": 1.5, "block": 0}
    back = Network.from_networkx(graph)
    assert np.array_equal(back.edges(), network.edges())
    assert np.array_equal(back.beta, network.beta)


def test_any_networkx_graph_becomes_a_simple_one():
    graph = nx.MultiDiGraph([("a", (1, 2)), ((1, 2), "a"), ("a", "a"), ("a", 7)])
    with pytest.raises(InputError, match="node 'a': the node has neither"):
        Network.from_networkx(nx.Graph(graph))
    nx.set_node_attributes(graph, {"a": "Human", (1, 2): "machine", 7: "human"}, "type")
    with pytest.warns(UserWarning, match="one-way links made mutual: 1"):
        network = Network.from_networkx(graph, beta_human=1, payoff_scale="mean-degree")
    assert network.edges().tolist() == [[0, 1], [0, 2]]
    assert (network.beta.tolist(), network.payoff_scale) == ([1, 3.99, 1], 4 / 3)


@pytest.mark.parametrize(
    "options", [{"n": 10**7, "storage": "dense"}, {"n": 10**9, "edge_scale": 1e-5}, {"n": 10**13}]
)
def test_what_cannot_fit_is_refused_with_its_size(options):
    with pytest.raises(InputError, match=r"would need [\d,.]+ TB of memory"):
        sample_network(UNIFORM, **options)
