"""What a row of the table of parameters says."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from meanfield.graphon import MACHINE

Value = TypeVar("Value")

# Where the networks come from: samples of a designed graphon or of the user's own, one given
# network, or a family of networks.
DESIGN, GRAPHON, NETWORK, FAMILY = "design", "graphon", "network", "family"
EVERY_SOURCE = (DESIGN, GRAPHON, NETWORK, FAMILY)


class Span(NamedTuple):
    """A range of numbers."""

    low: float
    high: float


@dataclass(frozen=True)
class Row:
    """The description of one parameter.

    Attributes:
        help: one or two sentences, which the command line shows beside the flag.
        check: takes the parameter's name and a value, and returns the value in its standard form
            or raises an InputError. A source of networks has none, as it is loaded instead.
        sources: the sources of networks with which it has an effect.
        typical: ordinary values, as a span or as choices. The page offers them, and the test
            across all features draws from them.
        flag_type: the type as which the command line reads the flag.
        from_text: turns a flag's text into a value, where that is more than the text itself.
        symbol: its short name in a legend, if it has a symbol.
        label: its name on an axis, if that is not just its name in words.
        on_page: its name on the browser page, if it has a slider or a menu there.
        trait: the trait that it gives all agents of one type, if it is of that kind.
        trait_of: that type.
        moves_limit: whether a graphon's steady states can depend on it.
        in_first_format: whether results format 1 had it. Never set this on a new row: such a
            parameter is part of every case's id, and any other only where it is not at its default.
    """

    help: str
    check: Callable[[str, object], Any] | None
    sources: tuple[str, ...] = EVERY_SOURCE
    typical: Span | tuple[object, ...] = ()
    flag_type: type = float
    from_text: Callable[[str, str], Any] | None = None
    symbol: str = ""
    label: str = ""
    on_page: str = ""
    trait: str = ""
    trait_of: str = MACHINE
    moves_limit: bool = True
    in_first_format: bool = False

    def with_default(self, default: Value) -> Value:
        """Return the dataclass field that has this row and this default."""
        return field(default=default, metadata={"row": self})
