"""The model's flags, made from the table of parameters.

A command declares an argument `model` of one of these classes, and so gets all of its flags.
"""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import typer

from abm.parameters.checking import checked_parameters
from abm.parameters.row import DESIGN, FAMILY, GRAPHON, NETWORK
from abm.parameters.table import DEFAULTS, TABLE, Parameters, keys_for
from experiments.cli.network_input import ReadingFlags, say_what_was_read
from experiments.cli.terminal import Terminal
from experiments.sources.source_loader import load_parameters
from meanfield import InputError


class ModelFlags(dict[str, Any]):
    """The flags that were given to a command that works on a design or a graphon."""

    offered: ClassVar[tuple[str, ...]] = keys_for(DESIGN, GRAPHON)
    # Flags that have a value even if the user leaves them out.
    own_defaults: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def flags(cls) -> list[inspect.Parameter]:
        """Return the flags as arguments of a function, which is how Typer takes them."""
        return [cls._flag(name) for name in cls.offered]

    @classmethod
    def taken_from(cls, arguments: dict[str, Any]) -> Self:
        """Remove the flags from a command's arguments, and return those that were given."""
        given = cls()
        for name in cls.offered:
            value = arguments.pop(name)
            from_text = TABLE[name].from_text
            if value is not None:
                given[name] = from_text(name, value) if from_text else value
        return given

    @classmethod
    def _flag(cls, name: str) -> inspect.Parameter:
        """Return one parameter's flag. Most are None unless the user gives them."""
        row = TABLE[name]
        default = cls.own_defaults.get(name, getattr(DEFAULTS, name))
        # Naming a switch keeps Typer from adding its opposite, --no-NAME.
        spellings = [f"--{name.replace('_', '-')}"] if row.flag_type is bool else []
        option = typer.Option(
            *spellings,
            help=row.help,
            show_default=str(default) if default else False,
            rich_help_panel="Model",
        )
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=cls.own_defaults.get(name),
            annotation=Annotated[row.flag_type | None, option],
        )

    def parameters(self, terminal: Terminal, reading: ReadingFlags | None = None) -> Parameters:
        """Check the flags, load the files that they name, and say what was read."""
        parameters = load_parameters(self, terminal.notice, reading.given() if reading else None)
        for notice in parameters.notices():
            terminal.notice(notice)
        if parameters.network:
            say_what_was_read(terminal, parameters.network)
        return parameters

    def refuse(self, command: str, *names: str) -> None:
        """Refuse any of these flags, which have no effect on this command."""
        for name in names:
            if name in self:
                raise InputError(f"{name} has no effect on {command}; leave it out")


class FamilyModelFlags(ModelFlags):
    """The flags of a command that can also draw from a family."""

    offered = keys_for(DESIGN, GRAPHON, FAMILY)


class AnySourceModelFlags(ModelFlags):
    """The flags of a command that takes any source of networks."""

    offered = tuple(TABLE)


class NetworkModelFlags(ModelFlags):
    """The flags of a command whose argument is a network file."""

    offered = tuple(name for name in keys_for(DESIGN, GRAPHON, NETWORK) if name != NETWORK)
    own_defaults: ClassVar[Mapping[str, str]] = {"payoff_scale": str(DEFAULTS.scale)}

    def on_given_network(self, command: str, *own_flags: str) -> Parameters:
        """Return the checked parameters, and refuse those that have no effect on a given network.

        `own_flags` are left out, because the command uses them in its own way.
        """
        given = {name: value for name, value in self.items() if name not in own_flags}
        self.refuse(command, *(name for name in given if NETWORK not in TABLE[name].sources))
        return checked_parameters(given)
