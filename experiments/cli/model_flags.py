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
from experiments.cli.network_input import Reading, say_what_was_read
from experiments.cli.terminal import Terminal
from experiments.sources.source_loader import load_parameters
from meanfield import InputError


class Model(dict[str, Any]):
    """The flags that were given to a command that works on a design or a graphon."""

    offered: ClassVar[tuple[str, ...]] = keys_for(DESIGN, GRAPHON)
    # Flags that exist only to be refused with a reason, and that the help does not list.
    hidden: ClassVar[tuple[str, ...]] = ()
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
            value, from_text = arguments.pop(name), TABLE[name].from_text
            if value is not None:
                given[name] = from_text(name, value) if from_text else value
        return given

    @classmethod
    def _flag(cls, name: str) -> inspect.Parameter:
        row, default = TABLE[name], cls.own_defaults.get(name, getattr(DEFAULTS, name))
        option = typer.Option(
            *([f"--{name.replace('_', '-')}"] if row.flag_type is bool else []),
            help=row.help,
            show_default=str(default) if default else False,
            rich_help_panel="Model",
            hidden=name in cls.hidden,
        )
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=cls.own_defaults.get(name),
            annotation=Annotated[row.flag_type | None, option],
        )

    def parameters(self, terminal: Terminal, reading: Reading | None = None) -> Parameters:
        """Check the flags, load the files that they name, and say what was read."""
        parameters = load_parameters(self, terminal.notice, reading.given() if reading else None)
        for notice in parameters.notices():
            terminal.notice(notice)
        say_what_was_read(terminal, filter(None, [parameters.network]))
        return parameters

    def refuse(self, command: str, *names: str) -> None:
        """Refuse any of these flags, which have no effect on this command."""
        for name in names:
            if name in self:
                raise InputError(f"{name} has no effect on {command}; leave it out")


class ModelOrFamily(Model):
    """The same for a command that can also draw from a family."""

    offered = keys_for(DESIGN, GRAPHON, FAMILY)


class ModelOrNetwork(Model):
    """The same for a command that takes any source of networks."""

    offered = tuple(TABLE)


class ModelOnNetwork(Model):
    """The same for a command whose argument is a network file."""

    offered = tuple(name for name in keys_for(DESIGN, GRAPHON, NETWORK) if name != NETWORK)
    hidden = ("sampling", "edge_scale")
    own_defaults: ClassVar[Mapping[str, str]] = {"payoff_scale": str(DEFAULTS.scale)}

    def on_given_network(self, command: str, *own_flags: str) -> Parameters:
        """Check the flags, but for those that the command uses in its own way."""
        given = {name: value for name, value in self.items() if name not in own_flags}
        self.refuse(command, *(name for name in given if NETWORK not in TABLE[name].sources))
        return checked_parameters(given)
