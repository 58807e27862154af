"""`graphon-abm compare` and `graphon-abm sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from experiments.cli.options import Agents, BurnIn, Json, Model, Seed, Workers
from experiments.cli.terminal import Terminal, fixed, interval
from experiments.common.reporting import seed_or_drawn
from experiments.formats.files import check_new, replacing, write_csv, write_json
from experiments.formats.graphon_file import read_graphon_file, to_record
from meanfield import InputError
from meanfield.internal import defaults, describe

if TYPE_CHECKING:
    from experiments.networks.comparison import Comparison

_WRITTEN = ("comparison.json", "comparison.png", "agents.csv", "agents.parquet")


def compare(
    terminal: Terminal,
    edges: Annotated[
        Path,
        typer.Argument(help="Edge list, matrix, GraphML, GML, GEXF, Pajek or Matrix Market."),
    ],
    nodes: Annotated[
        Path | None, typer.Option(help="Table with the columns node, and type or beta.")
    ] = None,
    payoff_scale: Annotated[
        str, typer.Option(help="Divide payoffs by: n, mean-degree, or a number.")
    ] = defaults.PAYOFF_SCALE,
    replicates: Annotated[
        int | None, typer.Option(help="Runs on this network.", show_default="a few seconds' worth")
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(help="Time averaged over.", show_default="100; less if huge")
    ] = None,
    burn_in: BurnIn = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for the figure and the table of agents.")
    ] = None,
    layout: Annotated[str, typer.Option(help="Of a text table: auto, edges or matrix.")] = "auto",
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="If the edge list has one.")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Of files that are not Unicode.", show_default="cp1252")
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    json: Json = False,
    *,
    model: Model,
) -> None:
    """Compare your own network with its mean field, and with the best wiring.

    Examples:
      graphon-abm compare links.csv --nodes people.csv --out results/mine
      graphon-abm compare snap.txt.gz --human-share 0.7 --payoff-scale mean-degree
    """
    model.refuse("compare, whose network is given", "rho", "sampling", "edge_scale")
    given = (
        read_graphon_file(model.pop("graphon"), terminal.notice)[0] if "graphon" in model else None
    )
    parameters, seed = model.parameters(terminal), seed_or_drawn(seed)
    if isinstance(parameters.initial, tuple):
        raise InputError("initial takes one share here, for all agents")
    if out:
        check_new(*(out / name for name in _WRITTEN))
    from abm.internal import resolve_payoff_scale
    from experiments.common.workers import worker_count
    from experiments.formats.networks.assembly import assemble
    from experiments.formats.networks.raw import as_number
    from experiments.formats.networks.reading import read_network, read_node_table
    from experiments.networks.comparison import compare_network
    from experiments.networks.running import Settings

    scale: float | str = payoff_scale.strip().lower().replace("_", "-").replace(" ", "-")
    scale = scale if (number := as_number(scale)) is None else number
    resolve_payoff_scale(scale, 2, 1)
    run = (replicates, horizon, burn_in, seed, worker_count(workers))
    settings = Settings(parameters.theta, parameters.design, parameters.initial, *run)
    terminal.progress("Reading", 0, 1)
    table = read_node_table(nodes, terminal.notice, encoding) if nodes else None
    raw = read_network(edges, table, terminal.notice, layout, header, encoding)
    share = parameters.human_share if "human_share" in model else None
    network, blocks = assemble(
        raw, table, parameters.population, share, scale, seed, terminal.notice
    )
    del raw, table
    result = compare_network(network, settings, given, blocks, terminal)
    del network
    report = _record(result)
    if out:
        _write(out, result, report)
    if json:
        terminal.json(report)
    else:
        _print(terminal, result)
        terminal.say(
            f"Figure and each agent's adoption in {out}."
            if out
            else "Add --out DIR for the figure and each agent's adoption."
        )


def sample(
    terminal: Terminal,
    out: Annotated[Path, typer.Option(help="NAME.graphml, .gexf, .gml or .csv; add .gz to zip.")],
    n: Agents = defaults.AGENTS,
    seed: Seed = None,
    json: Json = False,
    *,
    model: Model,
) -> None:
    """Write one sampled network with its types, for Gephi, NetworkX or compare.

    Example:
      graphon-abm sample --n 200 --rho 0.35 --seed 1 --out network.gexf
    """
    model.refuse("sample, which runs nothing", "initial")
    parameters, seed = model.parameters(terminal), seed_or_drawn(seed)
    from abm import sample_network
    from abm.internal import Sampler, in_background, key_from
    from experiments.formats.networks.writing import check_exportable, files_for, write_network

    files = files_for(out)
    check_new(*files)
    graphon, scale = parameters.build_graphon(), parameters.edge_scale
    sampler = Sampler.checked(graphon, n, parameters.sampling, scale)
    check_exportable(out, n, n * sampler.mean_degree / 2, by_hash=not sampler.thin)
    key = key_from(np.random.default_rng(seed))
    network = in_background(
        lambda: sample_network(graphon, n, key, sampling=parameters.sampling, edge_scale=scale),
        lambda: terminal.progress("Sampling", 0, 1),
    )
    terminal.progress("Writing", 0, 1)
    links = write_network(out, network)
    if json:
        terminal.json({"n": n, "edges": links, "seed": seed, "files": list(map(str, files))})
    else:
        names = " and ".join(map(str, files))
        terminal.say(f"Wrote {n:,} agents and {links:,} links to {names}. Seed {seed}.")


def _record(result: "Comparison") -> dict[str, Any]:
    return {key: value for key, value in vars(result).items() if key != "agents"} | {
        "cut_norm": vars(result.cut_norm),
        "fitted_graphon": to_record(result.fitted_graphon),
        "optimal_graphon": to_record(result.optimal_graphon),
    }


def _write(out: Path, result: "Comparison", report: dict[str, Any]) -> None:
    from experiments.figures.comparison import draw_comparison

    out.mkdir(parents=True, exist_ok=True)
    summary, figure, sheet, exact_labels = (out / name for name in _WRITTEN)
    write_json(summary, report)
    write_csv(sheet, result.agents)
    with replacing(exact_labels) as temporary:
        result.agents.to_parquet(temporary, index=False, row_group_size=200_000)
    draw_comparison(figure, result)


def _print(terminal: Terminal, result: "Comparison") -> None:
    terminal.say(
        f"{result.n:,} agents, {result.edges:,} links; "
        f"payoffs divided by {result.payoff_scale:.7g}."
    )
    models = {
        "exact chain": result.exact,
        "mean field on the graph": result.graph_mean_field,
        "mean field on fitted blocks": result.block_mean_field,
        "mean field on your graphon": result.given_mean_field,
        "optimal design": result.optimal,
    }
    rows = [["simulated", fixed(result.simulated), interval(result.ci_low, result.ci_high), ""]]
    rows += [
        [name, fixed(value), "", fixed(value - result.simulated, sign="+")]
        for name, value in models.items()
        if value is not None
    ]
    terminal.table(["", "adoption", "95% interval", "less simulated"], rows, left=1)
    cut, errors = result.cut_norm, result.agents["simulated"] - result.agents["predicted"]
    distance = (
        f"{cut.lower:.4g} (exact)"
        if cut.exact
        else f"from {cut.lower:.4g} to {cut.upper:.4g} (bounds)"
    )
    aim = " (which maximises 1 - J1, as theta > 1/2)" if result.objective == "1 - J1" else ""
    terminal.say(
        f"Optimal design{aim}: {describe(result.optimal_graphon)}.",
        f"Cut-norm distance from the {'fitted' if result.given_mean_field is None else 'given'} "
        f"graphon: {distance}.",
        f"Agents differ from the mean field on the graph by {errors.abs().mean():.4f} on average, "
        "noise included.",
        f"{result.replicates:,} runs of {result.horizon:g} time units after a burn-in of "
        f"{result.burn_in:g}. Seed {result.seed}.",
    )
