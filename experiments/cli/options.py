"""Flags that commands share, and the wrapper that turns errors into one message."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from abm.parameters.table import TABLE
from experiments.cli.network_input import Reading
from experiments.cli.terminal import Terminal
from meanfield import InputError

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

_FLAG_NAMES = {*TABLE, "n", "sizes", "burn_in", "beta_max", "horizon", "replicates"}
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


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Supply a command's `terminal`, and its `model` and `reading` from their flags."""
    own = inspect.signature(function).parameters
    flags = own["model"].annotation.flags() if "model" in own else []
    reading = inspect.signature(Reading).parameters if "reading" in own else {}
    flags += [flag.replace(kind=flag.KEYWORD_ONLY) for flag in reading.values()]

    def command(**arguments: Any) -> None:
        terminal = Terminal()
        try:
            with terminal.showing_progress():
                if "model" in own:
                    arguments["model"] = own["model"].annotation.taken_from(arguments)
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


def _with_flag_name(message: str, flags: set[str]) -> str:
    name, _, rest = message.partition(" ")
    return f"--{name.replace('_', '-')} {rest}" if name in flags & _FLAG_NAMES else message
