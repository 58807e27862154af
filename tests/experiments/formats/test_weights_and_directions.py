"""Weights, directions and `where` in every kind of source, against NetworkX's own matrices."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from abm.importing.listed_links import LinkOptions
from experiments import read_network
from experiments.formats.networks import delimited_text, in_memory
from experiments.formats.networks.loading import is_graph_like, load_network, what_was_read
from meanfield import InputError

SAMPLES = Path(__file__).with_name("networks")
PLAIN, WEIGHTED = LinkOptions(), LinkOptions(weighted=True)
WATCHES, IN_FULL = LinkOptions(direction="watches"), LinkOptions(True, "watches")


class Loaded:
    """A source as `load_network` reads it, with its matrix in the order of the labels."""

    def __init__(self, source, options=PLAIN, **flags):
        self.notes = []
        self.graph, self.taken = load_network(
            source, flags, self.notes.append, draw_types=None, options=options
        )
        self.matrix = self.graph.in_order_of_label().listed.matrix(options).toarray().tolist()
        self.note = "\n".join(self.notes)
        self.line = what_was_read(json.loads(json.dumps(self.taken)))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("weights")

    def file(text, name="links"):
        (folder / name).write_text(text)
        return folder / name

    return file


def written(write, name):
    def source(graph, file):
        write(graph, path := file("", name))
        return path

    return source


def as_dl(graph, file):
    rows = (f"{a + 1} {b + 1} {weight}" for a, b, weight in graph.edges(data="weight"))
    return file("\n".join([f"dl n={len(graph)} format=edgelist1 data:", *rows]))


MATRICES = {
    "npy": written(lambda g, path: np.save(path, nx.to_numpy_array(g)), "a.npy"),
    "npz": written(lambda g, path: sparse.save_npz(path, nx.to_scipy_sparse_array(g)), "a.npz"),
    "mtx": written(lambda g, path: scipy.io.mmwrite(path, nx.to_scipy_sparse_array(g)), "a.mtx"),
    "csv matrix": lambda g, file: file(nx.to_pandas_adjacency(g).to_csv()),
    "array": lambda g, _: nx.to_numpy_array(g),
    "sparse": lambda g, _: nx.to_scipy_sparse_array(g, format="coo"),
    "square frame": lambda g, _: nx.to_pandas_adjacency(g).iloc[:, ::-1],
}
WITH_ATTRIBUTES = {
    "graph": lambda g, _: g,
    "frame": lambda g, _: nx.to_pandas_edgelist(g),
    "csv": lambda g, file: file(nx.to_pandas_edgelist(g).to_csv(index=False)),
    "graphml": written(nx.write_graphml, "a.graphml"),
    "gexf": written(nx.write_gexf, "a.gexf"),
    "gml": written(nx.write_gml, "a.gml"),
    "json": lambda g, file: file(json.dumps(nx.node_link_data(g, edges="links"))),
    "cytoscape": lambda g, file: file(json.dumps(nx.cytoscape_data(g))),
}
SOURCES = MATRICES | WITH_ATTRIBUTES
SOURCES |= {"pajek": written(nx.write_pajek, "a.net"), "dl": as_dl}
SOURCES |= {"edgelist": written(nx.write_edgelist, "a.txt")}
NODES = st.integers(0, 5)
ROWS = st.lists(st.tuples(NODES, NODES, st.integers(1, 40).map(lambda k: k / 8)), max_size=10)


@pytest.mark.parametrize("name", SOURCES)
@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(rows=ROWS, directed=st.booleans())
def test_every_source_gives_the_matrix_of_networkx(file, name, rows, directed):
    graph = nx.MultiDiGraph() if directed else nx.MultiGraph()
    nx.add_path(graph, range(6), weight=50.0)  # heavier than any rows could be in return
    graph.add_weighted_edges_from(rows)
    truth = nx.to_numpy_array(graph) * (1 - np.eye(6))
    source = SOURCES[name](graph, file)
    if not directed:
        assert Loaded(source, WEIGHTED).matrix == truth.tolist()
        if name in MATRICES:
            assert Loaded(source, IN_FULL).matrix == truth.tolist()
        return
    for options, expected in {
        IN_FULL: truth,
        LinkOptions(True, "influences"): truth.T,
        WATCHES: truth > 0,
        WEIGHTED: truth + truth.T,
        PLAIN: truth + truth.T > 0,
    }.items():
        assert Loaded(source, options).matrix == expected.tolist()


def graphml(default, first, second):
    return (
        f'<graphml><key id="w" for="edge" attr.name="weight"><default>3</default></key>'
        f'<graph edgedefault="{default}"><node id="1"/><node id="2"/><node id="3"/>'
        f'<node id="box" yfiles.foldertype="group"/><edge source="box" target="1"/>'
        f'<edge source="1" target="2" {first}><data key="w">2</data></edge>'
        f'<edge source="3" target="2" {second}/></graph></graphml>'
    )


# In each of these, 1 and 2 share an undirected link of weight 2, and one of 3 runs from 3 to 2.
MIXED = [
    graphml("directed", 'directed="false"', ""),
    graphml("undirected", "", 'directed="true"'),
    '<gexf><graph><nodes><node id="1"/><node id="2"/><node id="3"/></nodes><edges>'
    '<edge source="1" target="2" weight="2"/>'
    '<edge source="3" target="2" weight="3" type="directed"/></edges></graph></gexf>',
    "graph [ node [ id 1 ] node [ id 2 ] node [ id 3 ] edge [ source 1 target 2 value 2 ] "
    "edge [ source 3 target 2 value 3 directed 1 ] ]",
    '{"options": {"type": "mixed"}, "edges": [{"source": 1, "target": 2, "undirected": true,'
    '"attributes": {"weight": 2}}, {"source": 3, "target": 2, "attributes": {"weight": 3}}]}',
    "*Vertices 3\n*Edges\n1 2 2\n*Arcs\n3 2 1\n3 2 2\n",
    "Source,Target,Type,Weight\n1,2,Undirected,2\n3,2,Directed,3\n",
]


@pytest.mark.parametrize("text", MIXED, ids=range(len(MIXED)))
def test_undirected_links_among_directed_ones_count_both_ways(file, text):
    found = Loaded(file(text), IN_FULL)
    assert found.matrix == [[0, 2, 0], [2, 0, 0], [0, 3, 0]]
    assert "3 -> 2, so 3 responds to 2" in found.line
    assert "not used" not in found.note
    assert "one-way links made mutual: 1" in Loaded(file(text)).note


@pytest.mark.parametrize(
    "text",
    [
        "% sym positive\n1 2 2\n3 2 3\n",
        "# Undirected graph: roads\n1 2 2\n2 1 2\n3 2 3\n2 3 3\n",
        "Source,Target,Type,Weight\n1,2,Undirected,2\n3,2,Undirected,3\n",
        "*Vertices 3\n*Edges\n1 2 1\n2 1 1\n3 2 3\n",
        graphml("undirected", "", ""),
        '{"directed": false, "links": [{"source": 1, "target": 2, "value": 2},'
        '{"source": 3, "target": 2, "value": 3}]}',
    ],
    ids=range(6),
)
def test_a_source_that_says_undirected_has_no_direction(file, text):
    found = Loaded(file(text), WEIGHTED)
    assert found.matrix == [[0, 2, 0], [2, 0, 3], [0, 3, 0]]
    assert "--direction" not in found.note
    with pytest.raises(InputError, match="have no direction"):
        Loaded(file(text), IN_FULL)


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("a b b\nb\nc a\n", {"layout": "lists"}, [[0, 2, 0], [0, 0, 0], [1, 0, 0]]),
        (
            ",c,d,e\na,2,0,0\nb,0,3,0\n",
            {"layout": "matrix"},
            [[0, 0, 2, 0, 0], [0, 0, 0, 3, 0], *[[0] * 5] * 3],
        ),
        ("dl n=2 format=lowerhalf data:\n0\n4 0", {}, [[0, 4], [4, 0]]),
        ("dl n=2 data:\n0 0\n4 0", {}, [[0, 0], [4, 0]]),
        ("*Vertices 2\n*Matrix\n0 1\n4 0", {}, [[0, 1], [4, 0]]),
        ("weight,to,from\n2,a,b\n-1,b,a\nNA,b,a\n", {}, [[0, 0], [2, 0]]),
    ],
)
def test_links_run_from_the_row_or_the_first_node(file, text, flags, expected):
    assert Loaded(file(text), IN_FULL, **flags).matrix == expected


@pytest.mark.parametrize(
    ("rows", "options", "weights", "directions", "words"),
    [
        ("a,b,1 b,c,1", PLAIN, False, False, ""),
        ("a,b,2 b,c,1", PLAIN, True, False, "weights other than 1 ignored: 1"),
        ("a,b,1 a,b,1", PLAIN, True, False, "repeated links merged: 1"),
        ("a,b,1 a,b,1", WEIGHTED, False, False, "repeated links added up: 1"),
        ("a,b,1 b,a,1", PLAIN, False, False, "both directions merged: 1"),
        ("a,b,2 b,a,2", WEIGHTED, False, False, "counted once: 1"),
        ("a,b,2 b,a,3", WEIGHTED, False, True, "both directions added up: 1"),
        ("a,b,1 b,a,1 b,c,1", PLAIN, False, True, "made mutual: 1"),
        ("a,b,2 b,a,1 b,c,1", PLAIN, True, True, "made mutual: 1"),
        ("a,b,2 b,a,1 b,c,1", WATCHES, True, False, "ignored: 1"),
        ("a,b,2 b,a,1 b,c,1", IN_FULL, False, False, ""),
    ],
)
def test_one_note_says_what_happened_and_names_the_flags_that_matter(
    file, rows, options, weights, directions, words
):
    found = Loaded(file("\n".join(["from,to,weight", *rows.split()])), options)
    assert found.graph.listed.dropped(options) == (weights, directions)
    assert ("--weighted" in found.note, "--direction" in found.note) == (weights, directions)
    assert len(found.notes) == bool(words)
    assert words in found.note


def test_the_read_line_shows_the_weights_and_who_responds():
    found = Loaded(SAMPLES / "round_as_third_column.csv", WEIGHTED)
    assert "the weights are column 3, from 1 to 3 (from 2 to 4 once added up)" in found.line
    star = nx.DiGraph([("hub", "hub"), ("hub", "a"), ("hub", "b")])
    line = Loaded(star, LinkOptions(direction="influences")).line
    assert line.endswith("hub -> a, so a responds to hub; agents who respond to nobody: 1")
    assert Loaded(star, WATCHES).taken["respond_to_nobody"] == 2


@pytest.mark.parametrize("name", [*WITH_ATTRIBUTES, "edgelist"])
def test_without_weights_the_message_lists_the_numbers(file, name):
    graph = nx.DiGraph([("a", "b", {"amount": 2}), ("b", "c", {"amount": 5})])
    with pytest.raises(InputError, match=r"nothing to weigh.*amount"):
        Loaded(SOURCES[name](graph, file), WEIGHTED)


@pytest.mark.parametrize("name", ["graph", "frame", "csv", "graphml", "json", "pajek", "array"])
def test_an_infinite_weight_is_refused(file, name):
    graph = nx.DiGraph([(0, 1, {"weight": 2.0}), (1, 2, {"weight": np.inf})])
    with pytest.raises(InputError, match=r"finite|is inf"):
        Loaded(SOURCES[name](graph, file), WEIGHTED)


@pytest.mark.parametrize(
    ("delimiter", "weights", "is_clear"),
    [
        ("\t", ("1,200", "3"), False),
        ("\t", ("1,200", "2.5"), False),
        (";", ("1.200", "2,5"), False),
        ("\t", ("1,200", "2,5"), True),
        (";", ("1,200", "3"), True),
        (",", ("1.200", "3"), True),
    ],
)
def test_a_thousands_separator_is_not_taken_for_a_decimal_mark(file, delimiter, weights, is_clear):
    rows = [("from", "to", "weight"), ("a", "b", weights[0]), ("b", "c", weights[1])]
    path = file("\n".join(map(delimiter.join, rows)))
    assert Loaded(path).taken["links"] == 2
    if is_clear:
        assert Loaded(path, WEIGHTED).matrix[0][1] == 1.2
    else:
        with pytest.raises(InputError, match=r"line 2: .* thousands separator"):
            Loaded(path, WEIGHTED)


@pytest.mark.parametrize("name", WITH_ATTRIBUTES)
@pytest.mark.parametrize(
    "where",
    [["kind=Kin", "kind=work", "wave=2.0"], {"kind": ["kin", "work"], "wave": 2}],
    ids=["list", "mapping"],
)
def test_where_takes_any_value_of_all_columns(file, name, where):
    graph = nx.MultiDiGraph()
    rows = [
        (0, 1, "kin", 2),
        (0, 1, "foe", 2),
        (1, 2, "work", 2),
        (2, 0, "kin", 1),
        (3, 0, "foe", 1),
    ]
    for weight, (first, second, kind, wave) in enumerate(rows, 1):
        graph.add_edge(first, second, weight=weight, kind=kind, wave=wave)
    found = Loaded(SOURCES[name](graph, file), IN_FULL, where=where)
    assert found.matrix == [[0, 1, 0, 0], [0, 0, 3, 0], [0] * 4, [0] * 4]
    assert "2 of 5" in found.note
    assert "'wave'" not in found.note  # as if it had not been used


@pytest.mark.parametrize(
    ("text", "name", "where"),
    [
        ("a likes b\nb hates c a\nc likes b\n", "a.sif", "relation=likes"),
        (
            '*Vertices 3\n*Arcs :1 "likes"\n1 2\n*Arcs :2 "hates"\n2 3\n1: 3 2',
            "a",
            "relation=likes",
        ),
        ("who,whom,how\na,b,likes\nb,c,hates\nc,b,likes\n", "a", "how=likes"),
        ("a b likes\nb c hates\nc b likes\n", "a", "3=likes"),
        ("i,j,tie,weight\na,b,1,1\nb,c,0,?\nc,b,1,1\n", "a", "tie=1"),
    ],
)
def test_where_in_other_files(file, text, name, where):
    found = Loaded(file(text, name), WATCHES, where=where)
    assert found.matrix == [[0, 1, 0], [0, 0, 0], [0, 1, 0]]


def test_several_relations_get_a_note_with_the_flag():
    path = SAMPLES / "signed_by_word.csv"
    assert "--where status=friend" in Loaded(path).note
    taken = Loaded(path, where="status=friend").taken
    assert (taken["nodes"], taken["links"]) == (5, 4)


@pytest.mark.parametrize(
    ("source", "where", "cause"),
    [
        (None, "status", "must be COLUMN=VALUE"),
        (None, "status!=enemy", "only tests for equal"),
        (None, "state=friend", "the links have 'from', 'to', 'status'"),
        (None, "status=fiend", "its values are 'friend', 'enemy'"),
        (None, ["status=enemy", "from=c"], "keeps no link"),
        (SAMPLES / "r_matrix_NA_diagonal.csv", "a=1", "these links have none"),
        (np.ones((3, 3)), "a=1", "these links have none"),
        (nx.path_graph(3), "a=1", "these links have none"),
    ],
)
def test_a_filter_that_cannot_work_is_refused(source, where, cause):
    with pytest.raises(InputError, match=cause):
        Loaded(SAMPLES / "signed_by_word.csv" if source is None else source, where=where)


def test_the_tail_of_a_long_table_is_read_alike(file, monkeypatch):
    monkeypatch.setattr(delimited_text, "_HEAD_CHARACTERS", 300)
    monkeypatch.setattr(in_memory, "_HEAD_ROWS", 20)
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"source": np.arange(90) % 9, "target": rng.integers(9, size=90)})
    frame = frame.assign(weight=rng.lognormal(size=90), wave=rng.integers(2, size=90))
    frame.loc[80, "weight"] = np.nan
    truth = nx.empty_graph(9, nx.MultiDiGraph)
    kept = frame.dropna().query("wave == 1 and source != target")
    truth.add_weighted_edges_from(zip(kept.source, kept.target, kept.weight, strict=True))
    for source in (frame, file(frame.to_csv(sep=";", decimal=",", index=False))):
        found = Loaded(source, IN_FULL, where="wave=1")
        np.testing.assert_allclose(found.matrix, nx.to_numpy_array(truth), rtol=1e-14)


def test_read_network_keeps_what_is_asked_for(file):
    path = file("from,to,weight\na,b,2\nb,a,3\nb,c,1\n")
    both = read_network(path, weighted=True, directed=True)
    assert list(both.edges(data="weight")) == [("a", "b", 2), ("b", "a", 3), ("b", "c", 1)]
    with pytest.warns(UserWarning, match="directed=True"):
        weighted = read_network(path, weighted=True)
    assert list(weighted.edges(data="weight")) == [("a", "b", 5), ("b", "c", 1)]
    with pytest.warns(UserWarning, match="weighted=True"):
        directed = read_network(path, directed=True)
    assert list(directed.edges(data=True)) == [("a", "b", {}), ("b", "a", {}), ("b", "c", {})]
    assert set(read_network(file("% sym\n1 2\n"), directed=True).edges) == {("1", "2"), ("2", "1")}


def test_labels_keep_their_types():
    frame = pd.DataFrame({"day": [5, 6, 7], "from": [1, "1", (2, 3)], "to": ["1", (2, 3), 1.5]})
    assert Loaded(frame).graph.nodes == [1, "1", (2, 3), 1.5]
    unnamed = pd.DataFrame([[7, 8, 0.5], [8, 9, 2]])
    assert Loaded(unnamed, IN_FULL).matrix == [[0, 0.5, 0], [0, 0, 2], [0, 0, 0]]
    assert Loaded(unnamed, WATCHES, columns=[1, 0], where={2: 2}).graph.nodes == [8, 7, 9]
    for source in (unnamed, np.ones((3, 3), bool), sparse.csr_matrix(np.ones((3, 3)))):
        assert is_graph_like(source)
        assert set(map(type, Loaded(source).graph.nodes)) == {int}
    assert not any(map(is_graph_like, ("links.csv", [[0, 1], [1, 0]], np.arange(3))))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (np.ones((4, 2)), "square, not 4 by 2"),
        (np.eye(2) * 1j, "real numbers"),
        (
            pd.DataFrame({"from": ["a", None], "to": ["b", "c"]}, index=[4, 9]),
            "row 9: a link needs",
        ),
        (pd.DataFrame({"from": [], "to": []}), "at least one row"),
        (pd.DataFrame([[1, 2, 5], [2, 3, 1], [3, 1, 2]]), "a matrix or a list of links"),
    ],
)
def test_an_object_that_is_no_network_is_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        Loaded(source)
