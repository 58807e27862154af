"""`graphon-abm wire`."""

import math
from itertools import islice, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.model_flags import ModelOnNetwork
from experiments.cli.network_input import FILE_HELP, Reading
from experiments.cli.options import Json, Seed, Workers
from experiments.cli.terminal import Terminal, fixed, interval
from experiments.figures.notebook import decimals_for
from experiments.formats.files import check_new
from experiments.runs.reporting import seed_or_drawn
from experiments.runs.workers import worker_count
from meanfield import InputError
from meanfield.internal import Aim

if TYPE_CHECKING:
    from experiments.wiring.outcome import Wiring

_MOST_ROWS = 60


def _count(text: str) -> Any:
    return typer.Option(help=text, show_default=False)


def wire(
    terminal: Terminal,
    edges: Annotated[Path | None, typer.Argument(help=FILE_HELP, show_default=False)] = None,
    n: Annotated[int | None, typer.Option("--n", help="From scratch: how many agents.")] = None,
    links: Annotated[int | None, _count("From scratch: how many links; or give --rho.")] = None,
    moves: Annotated[int | None, _count("Move at most this many links; by default any.")] = None,
    add: Annotated[int | None, _count("Add this many links instead.")] = None,
    remove: Annotated[int | None, _count("Remove this many instead, at the least loss.")] = None,
    min_degree: Annotated[int | None, _count("Everyone has at least this many links.")] = None,
    max_degree: Annotated[int | None, _count("No one has more than this many links.")] = None,
    keep_connected: Annotated[
        bool, typer.Option("--keep-connected", help="The result is in one piece.")
    ] = False,
    local: Annotated[
        bool, typer.Option("--local", help="The agents move their own links, with no planner.")
    ] = False,
    ceiling: Annotated[
        bool, typer.Option("--ceiling", help="Prove how much any such network could do.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(help="NAME.graphml, .gexf, .gml or .csv. A figure goes to NAME.png."),
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    json: Json = False,
    *,
    model: ModelOnNetwork,
    reading: Reading,
) -> None:
    """Find a good network of so many agents and links, or the changes that most help yours.

    Examples:
      graphon-abm wire --n 30 --links 100 --min-degree 1 --out best.graphml
      graphon-abm wire links.csv --nodes people.csv --moves 5 --payoff-scale mean-degree
    """
    command = "wire, which chooses the links itself"
    parameters, seed = model.on_given_network(command, "rho"), seed_or_drawn(seed)

    from experiments.comparing.measuring import Settings
    from experiments.formats.networks.writing import check_exportable, files_for, write_network
    from experiments.wiring.request import Request
    from experiments.wiring.wire import size_asked, unlinked, wire_network

    request = Request(moves, add, remove, min_degree, max_degree, keep_connected, local, ceiling)
    total = size_asked(edges is not None, n, links, model.get("rho"), request)
    files = [*files_for(out), _figure_beside(out)] if out else []
    check_new(*files)
    settings, taken = Settings(parameters, seed, worker_count(workers)), None
    if edges:
        network, _, taken = reading.network(edges, parameters, seed, terminal)
    elif reading != Reading():
        raise InputError("the flags for reading a network have no effect without one")
    else:
        network = unlinked(parameters, n or 0, total or 0)
    if out:
        check_exportable(out, network.n, total or network.expected_edges(), by_hash=False)
    result = wire_network(network, total, request, settings, terminal)
    if out:
        from experiments.figures.wiring import draw_wiring

        write_network(out, result.network)
        draw_wiring(files[-1], result)
    if json:
        report = {
            k: v for k, v in vars(result).items() if k not in ("agents", "network", "history")
        }
        terminal.json(report | {"read": taken, "files": list(map(str, files))})
        return
    _print(terminal, result)
    terminal.say(
        f"Wrote {', '.join(map(str, files))}."
        if out
        else "Add --out FILE for the network and a figure."
    )


def _figure_beside(out: Path) -> Path:
    return (out.with_suffix("") if out.suffix.lower() == ".gz" else out).with_suffix(".png")


def _print(terminal: Terminal, result: "Wiring") -> None:

    terminal.say(
        f"{result.n:,} agents, {result.edges:,} links; "
        f"payoffs divided by {result.payoff_scale:.7g}."
    )
    aim = Aim.of_objective(result.objective)
    if aim is Aim.HARE:
        terminal.say("As theta is above 1/2, less adoption is better, and counts as a gain.")
    if result.predicted_gains and not result.history:
        steps = zip_longest(result.removed, result.added, result.predicted_gains)
        rows = (
            [k, *(" -- ".join(map(str, link or ())) for link in (gone, new)), fixed(gain, sign="+")]
            for k, (gone, new, gain) in enumerate(islice(steps, _MOST_ROWS), 1)
        )
        terminal.table(["", "remove", "add", "predicted gain so far"], rows, left=3)
        if (more := len(result.predicted_gains) - _MOST_ROWS) > 0:
            terminal.say(f"... and {more:,} more, which --json lists.")
    exact, how = result.ci_low == result.ci_high, f"({result.measured_by}; seed {result.seed})"
    decimals = decimals_for(result.ci_low, result.ci_high, at_least=6)
    after = fixed(result.after, decimals)
    if not exact:
        after += f" {interval(result.ci_low, result.ci_high, decimals)}"
    if result.gain_ci_low is None or result.gain_ci_high is None:
        terminal.say(f"Adoption {after} {how}.")
    else:
        band = "" if exact else f" {interval(result.gain_ci_low, result.gain_ci_high, decimals)}"
        terminal.say(
            f"Adoption before {fixed(result.before, decimals)}, after {after} {how}.",
            f"Gain {fixed(result.gain, decimals, '+')}{band}.",
        )
    if result.ceiling is not None:
        action, reached = aim.action, aim.share(result.after)
        terminal.say(
            f"Ceiling: no network of these agents with so many links has more than "
            f"{math.ceil(result.ceiling * 1e6) / 1e6:.6f} on {action}, "
            f"which is {result.ceiling - reached:.6f} above this one."
        )
    worst = result.worst_off
    was = "" if result.before is None else f" (before: {worst['adoption_before']:.3f})"
    terminal.say(
        f"Worst off: {worst['node']} ({worst['type']}), with degree {worst['degree']} and adoption "
        f"{worst['adoption']:.3f}{was}."
    )
    if result.isolated:
        terminal.say(
            f"Agents left with no link: {result.isolated:,}; --min-degree 1 prevents that."
        )
    if result.note:
        terminal.say(f"{result.note[0].upper()}{result.note[1:]}.")
