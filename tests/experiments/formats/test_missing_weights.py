"""A missing weight is no link, and a link that has no weight at all is one."""

import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import openpyxl
import pytest
import scipy.io
from scipy import sparse

from experiments.formats.networks import delimited_text
from meanfield import InputError

SAMPLES = Path(__file__).with_name("networks")
PATH = {frozenset(pair) for pair in ("12", "23", "34")}
RING = PATH | {frozenset("14")}
ROWS = [[1, 2, 2], [2, 3, 1], [3, 4, 5], [1, 4, np.nan]]
DL_MATRIX = "dl n=4 data:\n0 1 0 @\n1 0 1 0\n0 1 0 1\n@ 0 1 0"
GRAPHML = (
    '<graphml><key id="w" for="edge" attr.name="weight"/><graph>'
    '<node id="1"/><node id="2"/><node id="3"/><node id="4"/>'
    '<edge source="1" target="2"/><edge source="2" target="3"/><edge source="3" target="4"/>'
    '<edge source="1" target="4"><data key="w">@</data></edge></graph></graphml>'
)
WITH_CELLS = [
    "source,target,weight\n1,2,2\n2,3,1\n3,4,5\n1,4,@\n",
    "source\tweight\ttarget\n1\t@\t4\n1\t2\t2\n2\t1\t3\n3\t5\t4\n",
    "1,4,@\n4,1,@\n1,4,@\n1,2,2\n2,3,1\n3,4,5\n2,1,1\n3,2,1\n",
    "1;4;@\n1;2;0,5\n2;3;1\n3;4;5\n",
    ",1,2,3,4\n1,0,1,0,@\n2,1,0,1,0\n3,0,1,0,1\n4,@,0,1,0",
    GRAPHML,
    '*Vertices 4\n*Edges\n1 2\n2 3 c Red\n3 4 2\n1 4 "@"',
]
WITH_WORDS = [
    "1 4 @\n1 4 @\n4 1 @\n1 2 2\n2 3 1\n3 4 5\n",
    "*Vertices 4\n*Edges\n1 2\n2 3 c Red\n3 4 2\n1 4 @",
    "*Vertices 4\n*Matrix\n0 1 0 @\n1 0 1 0\n0 1 0 1\n@ 0 1 0",
    "dl n=4 format=edgelist1 data:\n1 2\n2 3 1\n3 4 2\n1 4 @",
    DL_MATRIX,
    "%%MatrixMarket matrix coordinate real symmetric\n4 4 4\n4 1 @\n2 1 1\n3 2 1\n4 3 2",
]


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def ring(weight):
    graph = nx.path_graph([1, 2, 3, 4])
    graph.add_edge(1, 4, weight=weight)
    return graph


def sheet(records):
    book = openpyxl.Workbook()
    for record in records:
        book.active.append(record)
    return saved(book.save)


def assert_dropped(found):
    assert found[0] == PATH
    assert "missing weight" in found[2]


@pytest.mark.parametrize("word", ["", "NA", "nan", "#N/A", "NULL"])
@pytest.mark.parametrize("template", WITH_CELLS, ids=range(len(WITH_CELLS)))
def test_in_formats_with_cells(read, template, word):
    assert_dropped(read(template.replace("@", word)))


@pytest.mark.parametrize("word", ["NA", "NaN"])
@pytest.mark.parametrize("template", WITH_WORDS, ids=range(len(WITH_WORDS)))
def test_in_formats_with_words(read, template, word):
    assert_dropped(read(template.replace("@", word)))


@pytest.mark.parametrize(
    "write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek, nx.write_edgelist]
)
def test_in_what_networkx_writes(read, write):
    assert_dropped(read(saved(lambda file: write(ring(np.nan), file))))


def test_in_json_sheets_and_arrays(read):
    matrix = nx.to_numpy_array(ring(np.nan))
    for content in (
        *(json.dumps(nx.node_link_data(ring(w), edges="links")) for w in (None, np.nan, "")),
        sheet([["from", "to", "weight"], *ROWS[:3], [1, 4]]),
        sheet([*ROWS[:3], [1, 4]]),
        saved(lambda file: np.save(file, np.array(ROWS))),
        saved(lambda file: scipy.io.savemat(file, {"A": matrix})),
        saved(lambda file: scipy.io.mmwrite(file, matrix)),
        saved(lambda file: scipy.io.mmwrite(file, sparse.coo_array(matrix))),
        DL_MATRIX.replace("@", "1E+38"),
    ):
        assert_dropped(read(content))


def test_in_a_column_that_is_asked_for(read):
    links, traits, notes = read((SAMPLES / "na_tie.csv").read_text(), columns=("i", "j", "tie"))
    assert (len(traits), len(links)) == (4, 3)
    assert "negative weight dropped: 1; links with a missing weight dropped: 2" in notes


def test_a_short_row_is_a_link_unless_a_header_gives_it_a_weight(read):
    body = "1,2,2\n2,3,1\n3,4,5\n1,4\n"
    for text in (body, body.replace(",", " ")):
        links, _, notes = read(text)
        assert links == RING
        assert "rows that end before the weight kept as links: 1" in notes
    assert_dropped(found := read("from,to,weight\n" + body))
    assert "say --columns 1,2" in found[2]
    assert read("from,to,weight\n" + body, columns=("1", "2"))[0] == RING


@pytest.mark.parametrize(("end", "count"), [("", 90), (",", 60), (",NA", 60)])
def test_the_tail_of_a_long_table_follows_the_same_rule(read, monkeypatch, end, count):
    text = "".join(f"a{k},a{k + 1}{',2' if k < 60 else end}\n" for k in range(90))
    monkeypatch.setattr(delimited_text, "_HEAD_CHARACTERS", text.index("a65,a66"))
    assert delimited_text.split_rows("", text).tail
    assert len(read(text)[0]) == count


@pytest.mark.parametrize(
    "text",
    [
        "from,to,weight\n1,2,\n2,3,\n3,4,\n",
        "from,to,weight\n1,2,NA\n2,3,NA\n3,4,NA\n",
        "from\tto\tweight\tage\n1\t2\t\t0\n2\t3\t\t7\n3\t4\t\t9\n",
        json.dumps([{"source": k, "target": k + 1, "weight": None} for k in (1, 2, 3)]),
    ],
)
def test_a_list_without_any_weight_is_unweighted(read, text):
    links, _, notes = read(text)
    assert links == PATH
    assert "every weight is missing" in notes


@pytest.mark.parametrize("head", ["dl n=2 data:\n", "*Vertices 2\n*Matrix\n"])
def test_a_matrix_of_zeros_and_missing_values_has_no_link(read, head):
    assert read(head + "0 NA\nNA 0")[0] == set()


def test_a_missing_diagonal_needs_no_note(read):
    assert "missing" not in read((SAMPLES / "r_matrix_NA_diagonal.csv").read_text())[2]


@pytest.mark.parametrize("header", ["i,j,tie", "who,whom,met"])
@pytest.mark.parametrize("word", ["", "NA"])
def test_among_all_pairs_a_column_of_ones_and_gaps_marks_the_links(read, header, word):
    pairs = [f"p{i},p{j},{1 if j == i + 1 else word}" for j in range(6) for i in range(j)]
    assert len(read("\n".join([header, *pairs]))[0]) == 5


def test_a_few_weights_without_a_header_are_refused_with_the_way_out(read):
    text = "a,b,1\nb,c,\nc,d,\nd,e,\ne,a,2\n"
    with pytest.raises(InputError, match="1,2,3 if the third is a weight"):
        read(text)
    assert len(read(text, columns=("1", "2", "3"))[0]) == 2
