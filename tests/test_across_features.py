"""Random models across all features, against an independent chain. `make guards` tries hundreds."""

import pytest

from abm.parameters.table import TABLE
from tests.support.across_features import PAIRINGS, check_building, errors_allowed, try_random_model
from tests.support.effects import ENTRIES_AND_KINDS, silently_ignored
from tests.support.interpreter import require_known_rows


def test_the_independent_chain_knows_every_row():
    require_known_rows()
    with pytest.raises(AssertionError, match="does not know the parameter noise"):
        require_known_rows([*TABLE, "noise"])


@pytest.mark.parametrize("kind", ["graphon", "typed network", "untyped network"])
def test_many_random_models_are_built_as_the_manual_says(kind):
    for index in range(30):
        model, checks = try_random_model("model", kind, (0, index), check_building)
        assert not [str(check) for check in checks if not check.holds(errors=0)], model


@pytest.mark.parametrize(("entry", "kind"), PAIRINGS)
def test_a_random_model_agrees_with_the_independent_chain(entry, kind):
    model, checks = try_random_model(entry, kind, seed=(0, 0))
    errors = errors_allowed(checks, false_alarms=0.001 / len(PAIRINGS))
    assert checks
    assert not [str(check) for check in checks if not check.holds(errors)], model


@pytest.mark.parametrize(
    ("entry", "kind"),
    [
        pytest.param(entry, kind, marks=[pytest.mark.long] if entry == "study" else [])
        for entry, kind in ENTRIES_AND_KINDS
    ],
)
def test_each_parameter_has_an_effect_or_says_that_it_has_none(entry, kind):
    assert silently_ignored(entry, kind) == []
