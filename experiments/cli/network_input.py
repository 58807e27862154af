"""The flags by which a network is read."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abm.importing.spelling import as_number
from experiments.cli.terminal import Terminal
from experiments.sources.source_loader import GivenNetwork
from meanfield.internal import Ints, checks

if TYPE_CHECKING:
    from abm import Network
    from abm.internal import Casting

FILE_HELP = "An edge list, a matrix, GraphML, GEXF, GML, Pajek, a workbook and more."
PayoffScale = Annotated[str, typer.Option(help="Divide payoffs by: n, mean-degree, or a number.")]


def _flag(text: str, *names: str, **look: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading the network", **look)


@dataclass(frozen=True)
class Reading:
    """A command's argument `reading` stands for all of these flags."""

    nodes: Annotated[Path | None, _flag("A table of the nodes, with their type or beta.")] = None
    columns: Annotated[
        str | None, _flag("A link's ends, by name or number from 1.", metavar="A,B[,WEIGHT]")
    ] = None
    layout: Annotated[str, _flag("Of a table: auto, edges, matrix or lists.")] = "auto"
    header: Annotated[bool | None, _flag("If the edge list has one.", "--header/--no-header")] = (
        None
    )
    encoding: Annotated[
        str | None, _flag("Of files that are not Unicode.", show_default="cp1252")
    ] = None
    node_column: Annotated[str | None, _flag("The column or attribute that names the nodes.")] = (
        None
    )
    type_column: Annotated[str | None, _flag("The column or attribute with their types.")] = None
    machines: Annotated[
        str | None,
        _flag("Its values that mean a machine; all others are human.", metavar="VALUE,..."),
    ] = None

    def network(
        self,
        path: Path,
        casting: "Casting",
        human_share: float | None,
        seed: int,
        terminal: Terminal,
    ) -> tuple["Network", Ints | None, dict[str, Any]]:
        """The network, its nodes' blocks if they have any, and what was taken from the file."""
        from experiments.formats.networks.loading import load_network, what_was_read
        from experiments.sources.network_source import cast

        terminal.progress("Reading", 0, 1)
        graph, taken = load_network(
            path, self.given(), terminal.notice, draw_types=human_share is not None
        )
        network = cast(graph, casting, seed)
        terminal.notice(what_was_read(taken))
        del taken["source"]
        return network, graph.blocks, taken

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value != getattr(Reading, key)}


def parsed_payoff_scale(text: str) -> float | str:
    number = as_number(text)
    return checks.payoff_scale(text if number is None else number)


def say_what_was_read(terminal: Terminal, networks: Iterable[GivenNetwork]) -> None:
    for network in networks:
        from experiments.formats.networks.loading import what_was_read

        terminal.notice(what_was_read(network.taken))
