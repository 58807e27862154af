"""`graphon-abm simulate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.model_flags import ModelOrNetwork
from experiments.cli.network_input import Reading
from experiments.cli.options import BurnIn, FigureFormat, Horizon, Interval, Json, Seed
from experiments.cli.terminal import Terminal, fixed
from experiments.formats.files import FIGURE_FORMATS, check_new, write_csv
from experiments.runs.reporting import seed_or_drawn
from experiments.studies.study_file import DEFAULT_HORIZON
from meanfield import InputError
from meanfield.internal import checks

if TYPE_CHECKING:
    from experiments.studies.single_run import SingleRun


_AGENTS = 1000


def simulate(
    terminal: Terminal,
    n: Annotated[
        int | None, typer.Option("--n", help="Number of agents.", show_default=str(_AGENTS))
    ] = None,
    horizon: Horizon = DEFAULT_HORIZON,
    burn_in: BurnIn = None,
    engine: Annotated[str, typer.Option(help="auto, compiled, or agents (Python).")] = "auto",
    out: Annotated[
        Path | None, typer.Option(help="Folder for the run's trajectory and its figure.")
    ] = None,
    interval: Interval = None,
    format: FigureFormat = "png",
    seed: Seed = None,
    json: Json = False,
    *,
    model: ModelOrNetwork,
    reading: Reading,
) -> None:
    """Run the Mesa model once, on a sampled network or on your own.

    Examples:
      graphon-abm simulate --n 1000 --horizon 200 --seed 1
      graphon-abm simulate --initial 0 --burn-in 0 --interval 0.1 --out results/rise
    """
    parameters, seed = model.parameters(terminal, reading), seed_or_drawn(seed)
    n = parameters.size(
        checks.agent_count(n) if n is not None else None if parameters.network else _AGENTS
    )
    checks.choice("format", format, FIGURE_FORMATS)
    files = [out / f"trajectory.{suffix}" for suffix in ("csv", format)] if out else []
    check_new(*files)
    if interval is not None and not out:
        raise InputError("interval has no effect without --out")
    from experiments.studies.single_run import SingleRun

    run = SingleRun(parameters, n, horizon, burn_in, interval, seed, terminal)
    adoption = run.run(engine, record=bool(out))
    predicted = run.forecast()
    report = {
        "adoption": adoption,
        "J1": run.limit.reached.J1,
        "predicted": predicted.predicted,
        "revisions": run.model.revisions,
        "seconds": run.model.seconds,
        "n": n,
        "horizon": run.schedule.horizon,
        "burn_in": run.schedule.burn_in,
        "final": run.model.adoption,
        "engine": run.model.engine,
        "storage": run.model.network.storage,
        "seed": seed,
        "steady_states": run.limit.records(),
        "note": "; ".join(filter(None, (predicted.reason, run.burn_in.note, run.source.caveat))),
        "files": list(map(str, files)),
    }
    if out:
        _write(run, *files)
    if json:
        terminal.json(report)
    else:
        _print(terminal, report, predicted.reason)
        if run.source.caveat:
            terminal.notice(run.source.caveat)


def _write(run: "SingleRun", sheet: Path, figure: Path) -> None:
    from experiments.figures.transients import draw_trajectory

    sheet.parent.mkdir(parents=True, exist_ok=True)
    write_csv(sheet, trajectory := run.trajectory())
    draw_trajectory(figure, trajectory, run.model.network.n, run.schedule.burn_in)


def _print(terminal: Terminal, report: dict[str, Any], no_prediction: str) -> None:
    adoption, limit, revisions = report["adoption"], report["J1"], report["revisions"]
    gap = fixed(adoption - limit, sign="+")
    row = [f"{report['n']:,}", fixed(adoption), fixed(limit), gap, fixed(report["predicted"])]
    terminal.table(["n", "adoption", "J1", "gap", "predicted"], [row])
    if math.isnan(report["predicted"]):
        terminal.say(f"No prediction: {no_prediction}.")
    each = 1e9 * report["seconds"] / max(revisions, 1)
    terminal.say(
        f"Averaged over {report['horizon']:g} time units after a burn-in of "
        f"{report['burn_in']:g}. Seed {report['seed']}.",
        f"{revisions:,} revisions in {report['seconds']:.3g} s ({each:,.1f} ns each; "
        f"{report['engine']} engine, {report['storage']} graph).",
        *([f"Wrote {' and '.join(report['files'])}."] if report["files"] else []),
    )
