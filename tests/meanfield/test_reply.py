"""The reply and the tremble: their values, their derivatives, and what is refused."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, ndtr

import abm
from meanfield import BlockGraphon, InputError
from meanfield.behaviour import Behaviour
from meanfield.reply import checked_reply


def lopsided(field):
    return 0.1 + 0.8 * expit(field) ** 2


SMOOTH = {"logit": expit, "probit": lambda h: ndtr(h * np.sqrt(np.pi / 8)), lopsided: lopsided}


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.sampled_from(list(SMOOTH)), st.floats(-4, 4), st.floats(0, 0.9))
def test_derivatives_agree_with_differences_of_the_formula(reply, field, tremble):
    agents = Behaviour.of(np.ones(1), reply, tremble=[tremble])
    step = 0.01
    values = tremble / 2 + (1 - tremble) * SMOOTH[reply](field + step * np.arange(-2, 3))
    chance = agents.chance(np.array([field]))
    assert chance == pytest.approx(values[2])
    stencils = ([0, -0.5, 0, 0.5, 0], [0, 1, -2, 1, 0], [-0.5, 1, 0, -1, 0.5])
    for order, stencil in enumerate(stencils, 1):
        expected = values @ stencil / step**order
        assert agents.derivative(chance, order) == pytest.approx(expected, abs=1e-4)
    hare, stag = agents.log_chances(np.array([field]))
    assert np.exp([hare[0], stag[0]]) == pytest.approx([1 - values[2], values[2]])


@pytest.mark.parametrize(
    ("function", "is_smooth", "steepest"),
    [
        (expit, True, 0.25),
        (lambda h: expit(20 * h), True, 5),
        (lambda h: np.clip(0.5 + h / 4, 0, 1), False, 0.25),
        (lambda h: h > 0.3, False, np.inf),
    ],
)
def test_kinks_and_steps_are_told_from_smooth_functions(function, is_smooth, steepest):
    reply = checked_reply(function)
    assert (reply.is_smooth, reply.steepest) == (is_smooth, pytest.approx(steepest, rel=1e-4))


def test_mirroring_swaps_the_actions_and_survives_pickling():
    fields = np.linspace(-3, 3, 7)
    mirrored = pickle.loads(pickle.dumps(checked_reply(lopsided).mirrored()))
    assert mirrored.chance(fields) == pytest.approx(1 - lopsided(-fields))
    assert checked_reply(expit).is_symmetric
    assert not mirrored.is_symmetric


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (lambda h: expit(-h), "must never fall"),
        (lambda h: expit(h) - 0.3 * (np.abs(h - 2) < 0.01), "must never fall"),
        (np.tanh, "between 0 and 1"),
        (lambda h: np.exp(h) / (1 + np.exp(h)), "gives NaN"),
        (lambda h: 1.0 if h > 0 else 0.0, "must take a NumPy array"),
        (lambda h: 0.5, "one chance per field"),
        ("probbit", "did you mean 'probit'"),
    ],
)
def test_what_is_no_reply_is_refused_with_the_cause(reply, cause):
    with pytest.raises(InputError, match=cause):
        abm.StagHuntModel(n=4, reply=reply)


def test_a_graphon_keeps_its_reply_and_refuses_another():
    graphon = BlockGraphon([1], [2], [[1]], reply="probit")
    assert abm.StagHuntModel(graphon, 4).network.behaviour.reply.name == "probit"
    for other in ("best", "logit"):
        with pytest.raises(InputError, match="already have the reply probit"):
            abm.StagHuntModel(graphon, 4, reply=other)


def test_a_rule_that_does_its_own_trembling_does_not_tremble_twice():
    class Declares(abm.Human):
        tremble = 0.4

    class TremblesItself(Declares):
        def revise(self):
            super().revise()
            if self.model.rng.random() < self.tremble:
                self.action = 1 - self.action

    for agent_class, expected in ((Declares, 0.4), (TremblesItself, 0)):
        model = type("Model", (abm.StagHuntModel,), {"human_class": agent_class})(n=4, rng=1)
        assert model.network.behaviour.tremble.max() == expected


def test_a_tremble_of_zero_contradicts_agents_who_tremble():
    graphon = BlockGraphon([0.5, 0.5], [2, 4], [[1, 1], [1, 1]], tremble=[0.6, 0])
    with pytest.raises(InputError, match="already have tremble"):
        abm.StagHuntModel(graphon, 4, tremble_human=0)
    assert abm.StagHuntModel(graphon, 4, tremble_machine=0).network.behaviour.tremble[0] == 0.6


@pytest.mark.parametrize(("name", "value"), [("reply", "best"), ("tremble_human", 0.6)])
def test_a_subclass_that_only_stores_a_rule_is_told_so(name, value):
    class Stores(abm.StagHuntModel):
        def __init__(self, **keywords):
            super().__init__(n=4, **keywords)
            setattr(self, name, value)

    for model_class in (Stores, type("Declares", (abm.StagHuntModel,), {name: value})):
        with pytest.warns(UserWarning, match=f"{name} does not change the agents"):
            model_class()
        model_class(**{name: value})  # any warning would fail the test
