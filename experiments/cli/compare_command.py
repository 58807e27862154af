"""`graphon-abm compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abm.importing.spelling import some_of
from abm.parameters.checking import checked_value
from abm.parameters.table import DEFAULTS
from experiments.cli.model_flags import ModelOnNetwork
from experiments.cli.network_input import FILE_HELP, Reading
from experiments.cli.options import BurnIn, Json, Seed, Workers
from experiments.cli.terminal import Terminal, fixed, interval, outward
from experiments.formats.files import check_new, replacing, write_csv, write_json
from experiments.formats.graphon_file import read_graphon_file, to_file, to_record
from experiments.runs.reporting import seed_or_drawn
from experiments.runs.workers import worker_count
from meanfield import BlockGraphon
from meanfield.internal import MACHINE, Aim, defaults, describe

if TYPE_CHECKING:
    from experiments.comparing.compare import Comparison

_WRITTEN = ("comparison.json", "comparison.png", "agents.csv", "agents.parquet", "estimated.json")


def compare(
    terminal: Terminal,
    edges: Annotated[Path, typer.Argument(help=FILE_HELP)],
    replicates: Annotated[
        int | None, typer.Option(help="Runs on this network.", show_default="a few seconds' worth")
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(help="Time averaged over.", show_default="100; less if huge")
    ] = None,
    burn_in: BurnIn = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for the figure, the agents and the graphon.")
    ] = None,
    seed: Seed = None,
    workers: Workers = None,
    json: Json = False,
    *,
    model: ModelOnNetwork,
    reading: Reading,
) -> None:
    """Simulate and predict your own network, and see how far it is from its graphon limit.

    Examples:
      graphon-abm compare links.csv --nodes people.csv --out results/mine
      graphon-abm compare snap.txt.gz --human-share 0.7 --payoff-scale mean-degree
    """
    parameters = model.on_given_network("compare, whose network is given", "design", "graphon")
    design, seed = (
        checked_value("design", model.get("design", DEFAULTS.design)),
        seed_or_drawn(seed),
    )
    given = read_graphon_file(model["graphon"], terminal.notice)[0] if "graphon" in model else None
    if out:
        check_new(*(out / name for name in _WRITTEN))
    from experiments.comparing.compare import compare_network
    from experiments.comparing.measuring import Settings

    settings = Settings(parameters, seed, worker_count(workers), replicates, horizon, burn_in)
    loaded = reading.network(edges, parameters, seed, terminal)
    result = compare_network(loaded, settings, design, given, terminal)
    report = _record(result) | {"read": loaded.taken}
    del loaded  # frees the network's memory before the figure is drawn
    if parameters.placement != defaults.PLACEMENT:
        report["machines"] = result.agents.loc[result.agents["type"] == MACHINE, "node"].tolist()
    if out:
        _write(out, result, report, parameters.theta)
    if json:
        terminal.json(report)
        return
    if "machines" in report:
        terminal.say(
            f"Machines, placed as {parameters.placement}: {some_of(report['machines'], 20)}."
        )
    _print(terminal, result, design)
    terminal.say(
        f"The figure, each agent's adoption and the estimated graphon are in {out}."
        if out
        else "Add --out DIR for a figure, each agent's adoption and the estimated graphon."
    )


def _record(result: "Comparison") -> dict[str, Any]:
    return {
        key: to_record(value) if isinstance(value, BlockGraphon) else value
        for key, value in vars(result).items()
        if key not in ("agents", "sorted_adjacency")
    } | {"cut_norm": vars(result.cut_norm)}


def _write(out: Path, result: "Comparison", report: dict[str, Any], theta: float) -> None:
    from experiments.figures.comparison import draw_comparison

    out.mkdir(parents=True, exist_ok=True)
    summary, figure, sheet, exact_labels, graphon = (out / name for name in _WRITTEN)
    write_json(summary, report)
    write_json(graphon, to_file(result.estimated_graphon) | {"theta": theta})
    write_csv(sheet, result.agents)
    with replacing(exact_labels) as temporary:
        result.agents.to_parquet(temporary, index=False, row_group_size=200_000)
    draw_comparison(figure, result)


def _print(terminal: Terminal, result: "Comparison", design: str) -> None:
    terminal.say(
        f"{result.n:,} agents, {result.edges:,} links; "
        f"payoffs divided by {result.payoff_scale:.7g}."
    )
    steps = result.steps()
    before = [None, *(value for _, value, _ in steps)]
    terminal.table(
        ["from the limit to the network", "", "adoption", "step"],
        (
            [name, meaning, fixed(value), "" if last is None else fixed(value - last, sign="+")]
            for (name, value, meaning), last in zip(steps, before, strict=False)
        ),
        left=2,
    )
    terminal.say(
        f"Simulated, 95% interval: {interval(result.ci_low, result.ci_high)} ({result.estimator}), "
        f"from {result.replicates:,} runs of {result.horizon:g} time units after a burn-in of "
        f"{result.burn_in:g}. Seed {result.seed}."
    )
    if result.exact is not None:
        terminal.say(f"The exact chain gives {result.exact:.6f}.")
    if result.proven_low is None or result.proven_high is None:
        terminal.say(f"No proven interval: {result.not_proven}.")
    else:
        terminal.say(
            f"Proven: the long-run mean lies in {outward(result.proven_low, result.proven_high)}."
        )
    if result.predicted_by:
        errors = (result.agents["simulated"] - result.agents["predicted"]).abs()
        terminal.say(
            f"Predicted by {result.predicted_by}; agents differ from it by {errors.mean():.4f} "
            "on average, noise included."
        )
    if result.note:
        terminal.say(f"{result.note[0].upper()}{result.note[1:]}.")
    if result.given_mean_field is not None:
        terminal.say(f"The limit of your graphon is {result.given_mean_field:.6f}.")
    cut = result.cut_norm
    distance = (
        f"{cut.lower:.4g} (exact)" if cut.exact else f"from {cut.lower:.4g} to {cut.upper:.4g}"
    )
    reference = "the blocks by type" if result.given_mean_field is None else "your graphon"
    aims_at_hare = Aim.of_objective(result.objective) is Aim.HARE
    aim = ", which aims at 1 - J1 as theta > 1/2," if aims_at_hare else ""
    terminal.say(
        f"Cut-norm distance from {reference}: {distance}.",
        f"Limit against limit: the design {design}{aim} has J1 = {result.optimal:.6f} at this "
        f"density, {result.optimal - result.block_mean_field:+.6f} on the blocks by type "
        f"({describe(result.optimal_graphon)}).",
        "For what rewiring would gain on this very network, run: graphon-abm wire",
    )
