"""Flags that commands share, and the wrapper that turns errors into one message."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import typer

from abm.networks.families import FAMILIES
from experiments.cli.network_input import Reading, parsed_payoff_scale, say_what_was_read
from experiments.cli.terminal import Terminal
from experiments.sources.parameters import (
    MODEL_KEYS,
    NETWORK_KEYS,
    Parameters,
    checked_value,
    parameters_from,
)
from experiments.sources.source_loader import Loader
from meanfield import InputError
from meanfield.internal import DESIGNS

Seed = Annotated[int | None, typer.Option(help="Fixes every random number.", show_default="drawn")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Workers = Annotated[int | None, typer.Option(help="Threads to use.", show_default="all cores")]
Agents = Annotated[int, typer.Option("--n", help="Number of agents.")]
Horizon = Annotated[float, typer.Option(help="Time averaged over, after the burn-in.")]
Replicates = Annotated[int, typer.Option(help="Runs a case, each on a fresh graph.")]
BurnIn = Annotated[
    float | None,
    typer.Option(help="Time discarded first.", show_default="until the start is forgotten"),
]
Interval = Annotated[
    float | None, typer.Option(help="Time between recordings of a run.", show_default="about 1")
]
ModelFile = Annotated[
    str | None,
    typer.Option("--model", metavar="FILE.py:Class", help="Run your subclass of StagHuntModel."),
]
Tolerance = Annotated[float, typer.Option(help="Say how large n must be to come this close to J1.")]
Folder = Annotated[
    Path | None, typer.Option(help="Results folder.", show_default="a new one under results/")
]
FigureFormat = Annotated[str, typer.Option("--format", help="Of the figures: png, pdf or svg.")]

_MODEL_FLAGS: dict[str, tuple[Any, str]] = {
    "rho": (float, "Density of links."),
    "human_share": (float, "Share of the agents that are human."),
    "theta": (float, "Difficulty of the hunt."),
    "beta_human": (float, "Rationality of humans."),
    "beta_machine": (float, "Rationality of machines."),
    "theta_machine": (float, "The machines' own theta; by default the common one."),
    "rate_machine": (float, "How often a machine revises, from 0.01 to 100; a human's rate is 1."),
    "machines_always": (str, "stag or hare: machines never play anything else."),
    "design": (str, f"One of {', '.join(DESIGNS)}."),
    "graphon": (Path, "A graphon's JSON file, in place of a design."),
    "initial": (str, "Share playing 1 at the start, or one a block: 0.1,0.9."),
    "sampling": (str, "Block sizes: fixed, or iid."),
    "edge_scale": (float, "Link with probability εW and divide incentives by εn."),
    "network": (Path, "A network file of your own, in place of a design."),
    "family": (str, f"Draw networks from one of {', '.join(FAMILIES)}."),
    "degree": (float, "The family's mean degree."),
    "shortcuts": (float, "A small world's chance of rewiring a link."),
    "payoff_scale": (str, "Divide payoffs by: n, mean-degree (a family's default), or a number."),
    "placement": (str, "Which nodes become machines: random, hubs, periphery or best."),
}
_FLAG_NAMES = {*MODEL_KEYS, "n", "sizes", "burn_in", "beta_max", "horizon", "replicates"}
_FLAG_NAMES |= {"seed", "workers", "tolerance", "format", "port", "points", "layout", "engine"}
_FLAG_NAMES |= {
    "interval",
    "passage",
    "passage_below",
    "splitting",
    "links",
    "moves",
    "add",
    "remove",
    "min_degree",
    "max_degree",
    "keep_connected",
}


class Model(dict[str, Any]):
    """The model flags that were given. A command's argument `model` stands for all of them."""

    offered: ClassVar = [key for key in _MODEL_FLAGS if key not in NETWORK_KEYS]

    def parameters(self, terminal: Terminal, reading: Reading | None = None) -> Parameters:
        parameters = parameters_from(self, terminal.notice, reading.given() if reading else None)
        for notice in parameters.notices():
            terminal.notice(notice)
        say_what_was_read(terminal, filter(None, [parameters.network]))
        return parameters

    def refuse(self, command: str, *keys: str) -> None:
        for key in set(keys) & set(self):
            raise InputError(f"{key} has no effect on {command}; leave it out")


class ModelOnNetwork(Model):
    offered: ClassVar = [*Model.offered, "placement"]

    def on_given_network(
        self, command: str, payoff_scale: str, terminal: Terminal
    ) -> tuple[Parameters, float]:
        """The parameters, and the one chance with which all agents start."""
        self.refuse(command, "sampling", "edge_scale")
        placement = checked_value(
            "placement", self.pop("placement", Parameters.placement), Loader(terminal.notice)
        )
        parameters = self.parameters(terminal)
        if isinstance(initial := parameters.initial, tuple):
            raise InputError("initial takes one share here, for all agents")
        return replace(
            parameters, placement=placement, payoff_scale=parsed_payoff_scale(payoff_scale)
        ), initial


class ModelOrFamily(Model):
    offered: ClassVar = [*Model.offered, "family", "degree", "shortcuts", "placement"]


class ModelOrNetwork(Model):
    offered: ClassVar = list(_MODEL_FLAGS)


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Supply a command's `terminal`, and its `model` and `reading` from their flags."""
    own = inspect.signature(function).parameters
    flags = [_model_flag(key) for key in own["model"].annotation.offered] if "model" in own else []
    reading = inspect.signature(Reading).parameters if "reading" in own else {}
    flags += [flag.replace(kind=flag.KEYWORD_ONLY) for flag in reading.values()]

    def command(**arguments: Any) -> None:
        terminal = Terminal()
        try:
            with terminal.showing_progress():
                if "model" in own:
                    arguments["model"] = _gather_model(own["model"].annotation, arguments)
                if reading:
                    arguments["reading"] = Reading(**{k: arguments.pop(k) for k in reading})
                function(terminal, **arguments)
        except InputError as error:
            terminal.error(_with_flag_name(str(error), set(own) | {flag.name for flag in flags}))
            raise typer.Exit(2) from None
        except BrokenPipeError:
            raise
        except (OSError, MemoryError) as error:
            cause = "out of memory" if isinstance(error, MemoryError) else error.strerror or error
            terminal.error(f"{cause}{terminal.on_stopping}")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            terminal.stop()

    shown = [p for name, p in own.items() if name not in ("terminal", "model", "reading")] + flags
    command.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    command.__name__, command.__doc__ = function.__name__, function.__doc__
    return command


def numbers_in(name: str, text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--{name} takes numbers separated by commas, not {text!r}") from None


def _model_flag(key: str) -> inspect.Parameter:
    kind, text = _MODEL_FLAGS[key]
    default = getattr(Parameters, key)
    shown = False if default is None else str(default)
    option = typer.Option(help=text, show_default=shown, rich_help_panel="Model")
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _gather_model(kind: type[Model], arguments: dict[str, Any]) -> Model:
    model = kind({k: value for k in kind.offered if (value := arguments.pop(k)) is not None})
    if "initial" in model:
        shares = numbers_in("initial", model["initial"])
        model["initial"] = shares[0] if len(shares) == 1 else shares
    if "payoff_scale" in model:
        model["payoff_scale"] = parsed_payoff_scale(model["payoff_scale"])
    return model


def _with_flag_name(message: str, flags: set[str]) -> str:
    name, _, rest = message.partition(" ")
    return f"--{name.replace('_', '-')} {rest}" if name in flags & _FLAG_NAMES else message
