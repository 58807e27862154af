"""Turning a command's function into one that Typer can call.

A command takes a `Terminal` as its first argument. It may also take `model`, annotated with one of
the classes of `model_flags.py`, and `reading`, annotated with `ReadingFlags`. Each of these two
stands for a whole group of flags. The wrapper shows those flags to Typer one by one, gathers their
values again, and turns any expected error into one message.
"""

import inspect
from collections.abc import Callable
from typing import Any

import typer

from abm.parameters.table import TABLE
from experiments.cli.terminal import EXIT_BAD_INPUT, EXIT_FAILURE, Terminal
from meanfield import InputError

_SUPPLIED_BY_WRAPPER = ("terminal", "model", "reading")
# A message that starts with one of these words is about the flag of that name. Flags such as
# `--out` and `--nodes` are left out, because a message may start with them as ordinary words.
_FLAG_NAMES = {
    *TABLE,
    "add",
    "beta_max",
    "burn_in",
    "engine",
    "format",
    "horizon",
    "interval",
    "keep_connected",
    "layout",
    "links",
    "max_degree",
    "min_degree",
    "moves",
    "n",
    "passage",
    "passage_below",
    "points",
    "port",
    "remove",
    "replicates",
    "seed",
    "sizes",
    "splitting",
    "tolerance",
    "workers",
}


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Return a function for Typer that supplies the command's `terminal`, `model` and `reading`."""
    declared = inspect.signature(function).parameters
    flags = [flag for name, flag in declared.items() if name not in _SUPPLIED_BY_WRAPPER]
    groups = {name: declared[name].annotation for name in ("model", "reading") if name in declared}
    for group in groups.values():
        flags += group.flags()

    def command(**arguments: Any) -> None:
        terminal = Terminal()
        try:
            with terminal.showing_progress():
                for name, group in groups.items():
                    arguments[name] = group.taken_from(arguments)
                function(terminal, **arguments)
        except InputError as error:
            terminal.error(_with_flag_name(str(error), {flag.name for flag in flags}))
            raise typer.Exit(EXIT_BAD_INPUT) from None
        except BrokenPipeError:
            raise  # the reader of our output has gone, which Typer handles quietly
        except MemoryError:
            terminal.error(f"out of memory{terminal.advice_on_stopping}")
            raise typer.Exit(EXIT_FAILURE) from None
        except OSError as error:
            terminal.error(f"{error.strerror or error}{terminal.advice_on_stopping}")
            raise typer.Exit(EXIT_FAILURE) from None
        except KeyboardInterrupt:
            terminal.stop()

    # Typer reads a command's flags, name and help from these attributes.
    command.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    command.__name__ = function.__name__
    command.__doc__ = function.__doc__
    return command


def _with_flag_name(message: str, command_flags: set[str]) -> str:
    """Return the message with its first word spelt as a flag, if that word names one.

    For example, "burn_in must be ..." becomes "--burn-in must be ...".
    """
    first_word, _, rest = message.partition(" ")
    if first_word in command_flags and first_word in _FLAG_NAMES:
        return f"--{first_word.replace('_', '-')} {rest}"
    return message
