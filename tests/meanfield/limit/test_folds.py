"""Bisection for the places where a stable state comes or goes, against closed forms."""

import numpy as np
import pytest

from meanfield import BlockGraphon
from meanfield.limit.folds import changes_between
from tests.support.truths import complete, fold


@pytest.mark.parametrize(("beta", "blocks"), [(4.1, 1), (6, 2), (6, 3), (9, 20), (1000, 1)])
def test_both_folds_are_found_though_each_end_has_one_state(beta, blocks):
    graphon = BlockGraphon(np.full(blocks, 1 / blocks), [beta] * blocks, np.ones((blocks, blocks)))
    first, second = changes_between(lambda theta: (graphon, theta), 0, 1)
    assert [first.value, second.value] == pytest.approx([fold(beta), 1 - fold(beta)], rel=2e-6)
    assert (first.kind, first.state, first.below, first.above) == ("fold", "low", 1, 2)
    assert (second.kind, second.state, second.below, second.above) == ("fold", "high", 2, 1)


def test_each_of_two_separate_communities_has_its_own_fold():
    graphon = BlockGraphon([0.5, 0.5], [12, 20], np.eye(2))
    changes = changes_between(lambda theta: (graphon, theta), 0.1, 0.49)
    assert [change.value for change in changes] == pytest.approx([fold(10), fold(6)], rel=2e-6)
    assert [(change.below, change.above) for change in changes] == [(1, 2), (2, 4)]


def test_the_symmetric_game_has_a_pitchfork():
    (change,) = changes_between(lambda beta: (complete(beta), 0.5), 3, 4.7)
    assert (change.kind, change.value) == ("pitchfork", pytest.approx(4, rel=2e-6))


def test_a_graphon_that_jumps_makes_no_fold():
    def setting_at(value):
        return BlockGraphon([1], [10], [[1 if value > 0.3 else 0.2]]), 0.45

    (change,) = changes_between(setting_at, 0, 1)
    assert (change.kind, change.value) == ("jump", pytest.approx(0.3, rel=2e-6))


def test_a_steep_curve_has_no_fold():
    assert changes_between(lambda theta: (complete(3.99), theta), 0, 1) == []
