import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meanfield import BlockGraphon, InputError, Population
from tests.support.truths import THREE_BLOCKS, graphons

GOOD = {"masses": [0.5, 0.5], "beta": [1, 2], "weights": [[0, 1], [1, 0]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"masses": [0.5, 0.6]}, "sum to 1.1"),
        ({"masses": [1.5, -0.5]}, "masses[0] must be between 0 and 1"),
        ({"masses": []}, "between 1 and 1024 blocks"),
        ({"masses": "half"}, "masses must be a list"),
        ({"beta": [1, -2]}, "beta[1]"),
        ({"beta": [1, float("inf")]}, "beta[1]"),
        ({"beta": [1]}, "beta has 1 entries"),
        ({"weights": [[0, 1], [0.5, 0]]}, "weights[0][1] is 1 and weights[1][0] is 0.5"),
        ({"weights": [[0, 1], [1]]}, "weights[1] has 1 entries"),
        ({"weights": [[0, 1]]}, "weights has 1 rows"),
        ({"weights": [[0, 1], [1, float("nan")]]}, "weights[1][1]"),
        ({"weights": [[True, 1], [1, 0]]}, "weights[0][0] must be a number"),
        ({"types": ["a", 3]}, "types[1]"),
    ],
)
def test_a_malformed_graphon_names_the_entry(change, message):
    with pytest.raises(InputError, match=re.escape(message)):
        BlockGraphon(**GOOD | change)


def test_a_graphon_is_a_frozen_copy():
    weights = np.ones((2, 2))
    graphon = BlockGraphon([0.5, 0.5], [1, 2], weights)
    weights[0, 0] = 0
    assert graphon.weights[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        graphon.weights[0, 0] = 0
    assert pickle.loads(pickle.dumps(graphon)).types == ("human", "machine")


def test_degree_density_and_kappa():
    graphon = BlockGraphon([0.5, 0.5], [2, 3.99], [[0, 0.5], [0.5, 1]])
    assert graphon.degrees.tolist() == [0.25, 0.75]
    assert (graphon.density, graphon.kappa) == (0.5, pytest.approx(3.99 * 0.75 / 4))
    assert BlockGraphon([0, 1], [100, 2], np.ones((2, 2))).kappa == 0.5


def test_thirds_may_be_typed_with_six_digits():
    assert Population([0.333333] * 3, [1, 2, 3]).masses.sum() == pytest.approx(1, abs=1e-15)


def test_largest_remainders_get_the_spare_agents():
    assert THREE_BLOCKS.sizes(7).tolist() == [2, 2, 3]  # of 1.4, 2.31 and 3.29
    assert BlockGraphon(**GOOD).sizes(5).tolist() == [3, 2]


def test_spare_agents_are_spread_over_equal_cells():
    cells = BlockGraphon([1 / 12] * 12, [1] * 12, np.zeros((12, 12)))
    assert cells.sizes(4).tolist() == [1, 0, 0] * 4
    assert cells.sizes(18).tolist() == [2, 1] * 6


@given(graphons(), st.integers(2, 10**9))
def test_sizes_add_up_and_stay_within_one(graphon, n):
    assert graphon.sizes(n).sum() == n
    assert np.abs(graphon.sizes(n) - n * graphon.masses).max() < 1
