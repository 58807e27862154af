"""The browser page of `graphon-abm app`, built on Mesa's SolaraViz.

Solara imports this module and shows its `Page`. The sliders are ours rather than Mesa's, so that a
change takes effect at once.
"""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, cast

import solara
from mesa.visualization import SolaraViz
from mesa.visualization.utils import update_counter

from abm import StagHuntModel
from abm.parameters.row import Span
from abm.parameters.table import DEFAULTS, TABLE, Parameters, keys_for
from experiments.app.pictures import MOST_LINKS_DRAWN, Pictures
from experiments.app.server import MAX_AGENTS_ON_PAGE, SETTINGS_VARIABLE
from experiments.sources import graphon_theory
from experiments.sources.mean_field_limit import Limit
from experiments.sources.source_loader import load_parameters
from meanfield import InputError
from meanfield.internal import describe

_SLIDER_STEP = 0.01
_UNSET = "neither"  # a menu's entry for a parameter that is None
# SolaraViz shows a card for its own sliders and a bar of tabs, of which this page has none, and
# gives a component half the width. Its buttons are moved to the top, so that they stay in sight.
_STYLE = """
.v-navigation-drawer .v-card:not(:has(input, button)):not(:has(.v-card__text span)),
.v-tabs-bar, .vue-resizable-handle { display: none }
.vue-grid-item { position: static !important; width: 100% !important; height: auto !important }
.vue-grid-layout { height: auto !important }
.pictures { display: grid; grid-template-columns: 2fr 3fr;
  max-width: min(1000px, 160vh - 420px) }
.v-navigation-drawer .v-messages, .v-navigation-drawer .v-text-field__details { display: none }
.v-navigation-drawer .v-input__slot { margin-bottom: 0 }
.v-navigation-drawer :has(> * + * .v-card, > .v-card) { display: flex; flex-direction: column }
.v-navigation-drawer :is(.v-card, :has(.v-card)):has(.v-btn) { order: -1 }
.pictures > :last-child { grid-column: span 2 }
"""
# What the command line asked for; `server.serve` puts it in the environment.
_START = json.loads(os.environ.get(SETTINGS_VARIABLE, '{"n": 200, "seed": null, "model": {}}'))
_PARAMETERS = load_parameters(_START["model"], print)
_graphon_of = lru_cache(maxsize=64)(Parameters.build_graphon)


class Choice(NamedTuple):
    """What the page's controls are set to."""

    n: int
    parameters: Parameters


class PageModel(StagHuntModel):
    """The model on the page.

    `chosen` is a reactive variable that holds a `Choice`. Mesa's Reset button passes it in again,
    and so builds a new model from the latest choice.
    """

    def __init__(self, chosen: Any) -> None:
        choice: Choice = chosen.peek()
        self.parameters = choice.parameters
        super().__init__(
            _graphon_of(self.parameters),
            choice.n,
            theta=self.parameters.theta,
            initial=self.parameters.initial,
            rng=_START["seed"],
        )

    @cached_property
    def pictures(self) -> Pictures:
        """The pictures of this model's graphon, network and adoption."""
        graphon = _graphon_of(self.parameters)
        return Pictures(self, graphon_theory.prediction(graphon, self.network.n, self.parameters))

    @cached_property
    def limit(self) -> Limit:
        """The steady states in the limit of many agents."""
        return Limit.of(_graphon_of(self.parameters), self.parameters)


@solara.component
def Dashboard(model: PageModel) -> None:
    """Show the model's present state in numbers and pictures."""
    update_counter.get()  # reading it makes Solara redraw this component after every step
    pictures = model.pictures
    solara.Text(
        f"n = {model.network.n} · time = {model.clock:g} · adoption = {model.adoption:.3f} · "
        f"J₁ = {model.limit.reached.J1:.4f}",
        style="font-size: 1.3em",
        classes=["readout"],
    )
    drawn = f", {MOST_LINKS_DRAWN} of them drawn" if pictures.links > MOST_LINKS_DRAWN else ""
    name = "Your graphon" if model.parameters.graphon else f"Design {model.parameters.design}"
    description = describe(_graphon_of(model.parameters))
    solara.Text(f"{name}, {pictures.links:,} links{drawn}: {description}.")
    with solara.Div(classes=["pictures"]):
        for picture in (pictures.graphon, pictures.network(), pictures.adoption()):
            solara.Image(picture, width="100%")
    for notice in model.limit.notices():
        solara.Text(f"Note: {notice}.")
    if pictures.prediction.reason:
        solara.Text(f"No band is drawn: {pictures.prediction.reason}.")


@solara.component
def Page() -> None:
    """Show a progress bar while the engine compiles, and then the workbench."""
    solara.Title("graphon-abm")
    compiling = solara.use_thread(_compile, [], intrusive_cancel=False)
    if compiling.error:
        solara.Error(f"The engine could not start: {compiling.error}")
    elif compiling.state == solara.ResultState.FINISHED:
        Workbench()
    else:
        solara.Info("Starting the engine. The first time, compiling takes about ten seconds.")
        solara.ProgressLinear()


def _compile() -> None:
    """Make Numba compile the engine, by running a tiny model."""
    StagHuntModel(n=2).step()


@solara.component
def Workbench() -> None:
    """Show the running model, and the controls that replace it with another."""
    # The controls show `asked`, and the model runs `chosen`. The two differ only if what was asked
    # for has no graphon. Then `problem` says why, and nothing is shown or run.
    chosen = solara.use_reactive(Choice(_START["n"], _PARAMETERS))
    model = solara.use_reactive(solara.use_memo(lambda: PageModel(chosen), []))
    asked = solara.use_reactive(chosen.value)
    problem = solara.use_reactive("")
    n, parameters = asked.value

    def change(**values: Any) -> None:
        """Take new values of n or of some parameters, and start a new model with them."""
        previous = asked.value
        new_n = values.pop("n", previous.n)
        asked.value = Choice(new_n, replace(previous.parameters, **values))
        try:
            _graphon_of(asked.value.parameters)
        except InputError as error:
            problem.value = str(error)
            return
        chosen.value = asked.value
        model.value = PageModel(chosen)
        problem.value = ""

    solara.Style(_STYLE)
    if problem.value:
        solara.Error(f"Nothing is running: {problem.value}.")
    else:
        SolaraViz(
            model, components=[Dashboard], model_params={"chosen": chosen}, name="graphon-abm"
        )
    with solara.Sidebar(), solara.Card("Model"):
        solara.SliderInt(
            f"Agents n = {n}",
            value=n,
            min=2,
            max=MAX_AGENTS_ON_PAGE,
            thumb_label=False,
            on_value=lambda moved: change(n=moved),
        )
        shown = {name: TABLE[name] for name in keys_for(parameters.source) if TABLE[name].on_page}
        for name, row in shown.items():
            if isinstance(row.typical, Span):
                _slider(name, row.typical, parameters, change)
        for name, row in shown.items():
            if not isinstance(row.typical, Span):
                _menu(name, row.typical, parameters, change)


def _slider(name: str, span: Span, parameters: Parameters, change: Callable[..., None]) -> None:
    """Show a parameter's slider, whose range is widened to hold the value of its flag."""
    value = cast(float, parameters.effective(name))
    solara.SliderFloat(
        f"{TABLE[name].on_page} = {value:g}",
        value=value,
        min=span.low,
        max=max(span.high, getattr(_PARAMETERS, name) or 0),
        step=_SLIDER_STEP,
        thumb_label=False,
        on_value=lambda moved: change(**{name: float(moved)}),
    )


def _menu(
    name: str, choices: tuple[object, ...], parameters: Parameters, change: Callable[..., None]
) -> None:
    """Show the menu of a parameter that has a few possible values."""
    may_be_unset = getattr(DEFAULTS, name) is None
    solara.Select(
        TABLE[name].on_page,
        value=getattr(parameters, name) or _UNSET,
        values=[_UNSET, *choices] if may_be_unset else list(choices),
        on_value=lambda word: change(**{name: None if word == _UNSET else word}),
    )
