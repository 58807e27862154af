"""The Mesa model reads a NetworkX graph as `compare` does, or says that it does not."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import Network, StagHuntModel
from experiments import compare
from experiments.formats.networks.loading import load_graph
from meanfield import BlockGraphon, InputError
from meanfield.checks import suggestion

NULLS = [None, np.nan, np.float32("nan"), pd.NA, pd.NaT]
ATTRIBUTES = {
    "type": "machine",
    "beta": 3.0,
    "own_theta": 0.3,
    "clock_rate": 2.0,
    "always": "stag",
    "block": 0,
}


def clique(**attributes):
    graph = nx.complete_graph(4)
    for name, values in attributes.items():
        nx.set_node_attributes(graph, dict(enumerate(values)), name)
    return graph


def test_the_payoff_scale_is_taken_and_its_lack_is_pointed_out():
    graph = nx.watts_strogatz_graph(500, 6, 0.1, seed=1)
    with pytest.warns(UserWarning, match="every incentive near zero"):
        weak = StagHuntModel(graph, rng=1)
    for network in (graph, weak.network):
        model = StagHuntModel(network, payoff_scale="mean-degree", rng=1)
        model.advance(30)
        assert model.advance(500) == pytest.approx(0.786, abs=0.01)
    assert StagHuntModel(graph, beta_human=300, beta_machine=300).network.payoff_scale == 500
    with pytest.warns(UserWarning, match="every incentive near zero"):
        compare(nx.florentine_families_graph(), human_share=0.5, replicates=2)
    with pytest.raises(InputError, match="payoff_scale has no effect"):
        StagHuntModel(payoff_scale=3)


def test_links_without_a_positive_weight_are_kept_with_a_warning():
    graph = clique()
    graph.edges[0, 1]["weight"], graph.edges[2, 3]["weight"] = 0, -2
    with pytest.warns(UserWarning, match=r"compare and studies drop them \(2 links\)"):
        assert len(StagHuntModel(graph).network.edges()) == 6
    graph.edges[0, 1]["weight"] = "close"
    assert len(StagHuntModel(graph).network.edges()) == 6


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_weights_and_directions_are_those_of_networkx(kind):
    graph = kind([(0, 1, {"weight": 2.5}), (1, 0, {"weight": 4}), (0, 1), (2, 1), (3, 0)])
    nx.set_node_attributes(graph, 2, "beta")
    truth = nx.to_numpy_array(graph)

    def matrix(**options):
        return Network.from_networkx(graph, **options).adjacency().toarray()

    if not graph.is_directed():
        assert np.array_equal(matrix(weighted=True), truth)
        with pytest.raises(InputError, match="have no direction"):
            matrix(direction="watches")
        return
    assert np.array_equal(matrix(weighted=True, direction="watches"), truth)
    assert np.array_equal(matrix(weighted=True, direction="influences"), truth.T)
    with pytest.warns(UserWarning, match="both directions added up: 1.*--direction"):
        assert np.array_equal(matrix(weighted=True), truth + truth.T)
    with pytest.warns(UserWarning, match="--weighted"):
        assert np.array_equal(matrix(direction="watches"), truth > 0)


def test_one_note_names_what_the_model_drops():
    graph = nx.DiGraph([(0, 1, {"weight": 3}), (1, 2, {"weight": None}), (2, 0)])
    with pytest.warns(UserWarning, match="the graph") as caught:
        Network.from_networkx(graph, human_share=0.5, rng=1)
    [note] = [str(warning.message) for warning in caught]
    for words in ("missing weight dropped: 1", "weighted=True", 'direction="watches"'):
        assert words in note
    # Nothing is lost here, and any warning would fail the test.
    mutual = Network.from_networkx(nx.path_graph(3).to_directed(), human_share=0.5, rng=1)
    assert len(mutual.edges()) == 2


def test_the_same_words_name_the_types():
    graph = clique(type=["bot", "Person", "AI", "users"])
    expected = compare(graph, replicates=2).agents["beta"].tolist()
    assert StagHuntModel(graph).network.beta.tolist() == expected == [3.99, 2, 3.99, 2]


def test_types_under_another_name_are_pointed_out():
    graph = clique(is_bot=[True, True, True, False])
    with pytest.warns(UserWarning, match="an attribute that the model does not read"):
        assert StagHuntModel(graph).network.block_sizes.tolist() == [2, 2]
    assert Network.from_networkx(graph).block_sizes.tolist() == [1, 3]


@pytest.mark.parametrize("null", NULLS, ids=repr)
def test_an_edge_with_a_missing_weight_is_no_link(null):
    graph, notes = clique(beta=[2] * 4), []
    graph.edges[0, 1]["weight"] = null
    assert len(load_graph(graph, notes.append, draw_types=False).ends) == 5
    assert notes == ["the graph: links with a missing weight dropped: 1"]
    with pytest.warns(UserWarning, match="missing weight dropped: 1"):
        assert len(Network.from_networkx(graph).edges()) == 5
    nx.set_edge_attributes(graph, dict.fromkeys(graph.edges, null), "weight")
    assert len(load_graph(graph, notes.append, draw_types=False).ends) == 6
    assert len(Network.from_networkx(graph).edges()) == 6


@pytest.mark.parametrize("odd", [[1, 2], np.ones(2), {"a": 1}], ids=repr)
def test_an_odd_weight_is_named_or_ignored(odd):
    graph = clique(beta=[2] * 4)
    graph.edges[1, 2]["weight"] = odd
    with pytest.raises(InputError, match=r"edge 1 -- 2: the weight .* is not a number"):
        compare(graph, replicates=2)
    assert len(Network.from_networkx(graph).edges()) == 6


def readings(graph):
    """What the model and `compare` each make of the nodes, or why they refuse."""
    found = []
    for read in (
        lambda: Network.from_networkx(graph, human_share=0.5, rng=1),
        lambda: load_graph(graph, lambda _: None, draw_types=None),
    ):
        try:
            found.append(dict(read().to_networkx().nodes(data=True)))
        except InputError as error:
            found.append(str(error))
    return found


@pytest.mark.parametrize("null", NULLS, ids=repr)
@pytest.mark.parametrize("name", ATTRIBUTES)
def test_a_null_attribute_is_the_same_as_none(name, null):
    others = {key: [value] * 4 for key, value in ATTRIBUTES.items() if key != name}
    some = [ATTRIBUTES[name]] * 3
    with_null, without = (clique(**others, **{name: v}) for v in ([*some, null], some))
    assert readings(with_null) == readings(without)
    assert readings(clique(**{name: [null] * 4})) == readings(clique())


@pytest.mark.parametrize(
    "odd", [[1, 2], np.ones(2), [], {"a": 1}, pd.Series([1, 2])], ids=lambda odd: type(odd).__name__
)
@pytest.mark.parametrize("name", [name for name in ATTRIBUTES if name != "block"])
def test_an_odd_attribute_is_named(name, odd):
    graph = clique(**{key: [value] * 4 for key, value in ATTRIBUTES.items()})
    graph.nodes[2][name] = odd
    for read in (StagHuntModel, compare):
        with pytest.raises(InputError, match=f"node 2: {name} "):
            read(graph)


@pytest.mark.parametrize("null", NULLS, ids=repr)
def test_a_null_trait_of_a_block_is_the_usual_one(null):
    graphon = BlockGraphon([0.5, 0.5], [2, 3], np.ones((2, 2)), clock_rate=[null, 2])
    assert graphon.behaviour.clock_rate.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        *[(word, "stag") for word in ("STAG", "stags", "satg", "stg")],
        ("max-replicate", "max_replicates"),
        ("degree", "mean-degree"),
        *[(word, None) for word in ("TRUE", "rare", "nonhuman", "unfixed", "min_replicates", "")],
    ],
)
def test_only_a_slip_of_the_hand_gets_a_suggestion(word, meant):
    options = ["hare", "stag", "human", "fixed", "max_replicates", "mean-degree"]
    expected = f"did you mean '{meant}'?" if meant else f"choose from {', '.join(options)}"
    assert suggestion(word, options) == expected
