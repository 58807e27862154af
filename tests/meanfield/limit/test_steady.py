import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve
from scipy.special import expit

import meanfield
from meanfield import BlockGraphon, InputError, steady_state, steady_states, trajectory
from meanfield.limit.relaxation import burn_in_time
from tests.support.truths import BISTABLE, THREE_BLOCKS, graphons


def drift(graphon, theta, a):
    return expit(graphon.beta * (graphon.weights @ (graphon.masses * (a - theta)))) - a


@given(graphons(most_beta=60), st.floats(0, 1), st.floats(0, 1))
def test_a_steady_state_solves_its_equation(graphon, theta, initial):
    state = steady_state(graphon, theta, initial)
    assert np.abs(drift(graphon, theta, state.adoption)).max() < 1e-10


@pytest.mark.parametrize("beta", [3.9, 3.9999, 4 - 1e-9, 4])
@pytest.mark.parametrize("lead", [0.2, 1e-6, 1e-12])
def test_ten_digits_as_kappa_nears_one(beta, lead):
    theta = 0.5 - lead
    root = brentq(lambda y: np.arctanh(2 * y) - beta / 2 * (y + (0.5 - theta)), 0, 0.49, xtol=1e-16)
    state = steady_state(BlockGraphon([1], [beta], [[1]]), theta)
    assert state.adoption[0] == pytest.approx(0.5 + root, abs=1e-10)


@pytest.mark.parametrize("theta", [0.4, 0.55])
@pytest.mark.parametrize("initial", [0, 0.35, 0.36, 0.5, 0.62, 1, (0.9, 0.0), (0.0, 0.9)])
def test_the_state_is_the_one_that_the_flow_reaches(theta, initial):
    start = np.broadcast_to(initial, 2).astype(float)
    flow = solve_ivp(lambda _, a: drift(BISTABLE, theta, a), (0, 80), start, rtol=1e-10, atol=1e-12)
    assert steady_state(BISTABLE, theta, initial).adoption == pytest.approx(flow.y[:, -1], abs=1e-8)


def test_three_states_with_their_stability():
    states = steady_states(BISTABLE, 0.4)
    assert [s.J1 for s in states] == pytest.approx([0.023759, 0.357441, 0.995776], abs=5e-7)
    assert [s.stable for s in states] == [True, False, True]


@pytest.mark.parametrize(("beta", "across"), [(30, 0), (30, 0.02), (1000, 1e-6)])
def test_two_loosely_tied_bistable_blocks_have_nine_states(beta, across):
    states = steady_states(BlockGraphon([0.5, 0.5], [beta] * 2, [[1, across], [across, 1]]), 0.45)
    assert (len(states), sum(s.stable for s in states)) == (9, 4)


@given(graphons(most_beta=80, most_blocks=2), st.floats(0.3, 0.7))
def test_no_root_that_a_local_search_finds_is_missed(graphon, theta):
    known = np.array([s.adoption for s in steady_states(graphon, theta)])
    assert max(np.abs(drift(graphon, theta, a)).max() for a in known) < 1e-9
    for start in np.random.default_rng(0).random((20, graphon.blocks)):
        root = fsolve(lambda a: drift(graphon, theta, a), start, xtol=1e-13, full_output=True)[0]
        if np.abs(drift(graphon, theta, root)).max() < 1e-13:
            assert np.abs(known - root).max(axis=1).min() < 1e-4


def test_lowest_and_highest_of_many_blocks():
    split = BlockGraphon([0.25, 0.25, 0.5], [8, 8, 20], np.ones((3, 3)))
    assert [s.J1 for s in steady_states(split, 0.4)] == pytest.approx(
        [0.023759, 0.995776], abs=5e-7
    )


def test_at_theta_one_half_fair_coins_rest_on_an_unstable_state():
    state = steady_state(BISTABLE, 0.5)
    assert (state.J1, state.stable) == (0.5, False)
    assert trajectory(BISTABLE, [100], 0.5).tolist() == [[0.5, 0.5]]


def test_trajectory_against_a_closed_form_and_another_integrator():
    times = np.array([3, 0, 0.5, 1e6])
    unlinked = BlockGraphon([1], [5], [[0]])
    assert trajectory(unlinked, times, initial=0.9)[:, 0] == pytest.approx(
        0.5 + 0.4 * np.exp(-times)
    )
    times, start = np.linspace(0, 70, 15), [0.1, 0.9, 0.4]
    options = {"t_eval": times, "method": "LSODA", "rtol": 1e-11, "atol": 1e-12}
    other = solve_ivp(lambda _, a: drift(THREE_BLOCKS, 0.3, a), (0, 70), start, **options).y.T
    assert trajectory(THREE_BLOCKS, times, initial=start) == pytest.approx(other, abs=1e-9)
    with pytest.raises(InputError, match="times"):
        trajectory(THREE_BLOCKS, [-1])


def test_the_potential_has_the_incentive_as_its_slope():
    a, g = np.array([0.2, 0.7, 0.5]), THREE_BLOCKS
    slopes = [
        (meanfield.potential(g, a + d) - meanfield.potential(g, a - d)) / 0.02
        for d in np.eye(3) / 100
    ]
    assert slopes == pytest.approx(g.masses * (g.weights @ (g.masses * (a - 0.3))))
    assert meanfield.potential(g, 1) == pytest.approx(0.2 * g.density)


@pytest.mark.parametrize("theta", [0.3, 0.6])
def test_switching_values_against_finite_differences(theta):
    g, values = THREE_BLOCKS, meanfield.switching_values(THREE_BLOCKS, theta)
    for i, j in zip(*np.triu_indices(3), strict=True):
        change = np.zeros((3, 3))
        change[i, j] = change[j, i] = 1e-5
        up, down = (
            steady_state(BlockGraphon(g.masses, g.beta, g.weights + d), theta)
            for d in (change, -change)
        )
        assert pytest.approx(g.masses @ (values * change) @ g.masses, rel=1e-6) == up.J1 - down.J1


def test_adjoint_against_a_finite_difference_in_theta():
    g = THREE_BLOCKS
    slope = (steady_state(g, 0.3 + 1e-6).J1 - steady_state(g, 0.3 - 1e-6).J1) / 2e-6
    assert slope == pytest.approx(-(g.masses * g.degrees) @ meanfield.adjoint(g), rel=1e-7)


@pytest.mark.parametrize(
    ("graphon", "theta", "initial"),
    [
        (THREE_BLOCKS, 0.3, 0.5),
        (BISTABLE, 0.4, 0.357),
        (BlockGraphon([0.5, 0.5], [4.3, 10.75], np.ones((2, 2))), 0.4, 0),  # past a fold
    ],
)
@pytest.mark.parametrize("n", [20, 10_000])
def test_the_burn_in_leaves_far_less_than_the_bias(graphon, theta, initial, n):
    left = trajectory(graphon, [burn_in_time(graphon, n, theta, initial)], theta, initial)[0]
    assert np.abs(left - steady_state(graphon, theta, initial).adoption).max() <= 1e-4 / n
