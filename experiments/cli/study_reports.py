"""What the study commands print."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from experiments.cli.terminal import Terminal, fixed, interval
from experiments.studies.spec import Study

if TYPE_CHECKING:
    from experiments.api import Results

_MOST_ROWS = 60
_BASE_BYTES = 430e6


def report(
    terminal: Terminal,
    results: "Results",
    figures: list[Path],
    json: bool,
    extra: dict[str, Any] | None = None,
    lines: Sequence[str] = (),
) -> None:
    if json:
        tables = {"cases": results.summary, "rates": results.rates, "states": results.states}
        terminal.json(
            {"seed": results.seed, "out": str(results.folder), **(extra or {})}
            | {name: table.to_dict("records") for name, table in tables.items()}
            | {"figures": [str(path) for path in figures], "failures": results.failures}
        )
    else:
        axes = [name for name in results.manifest["sweep"] if name != "n"]
        _print_summary(terminal, results.summary, axes)
        _print_states(terminal, results, axes)
        _print_rates(terminal, results.rates, axes)
        drawn = ", ".join(path.name for path in figures)
        terminal.say(*lines, f"Seed {results.seed}. Results in {results.folder} (figure: {drawn}).")
    _exit_if_failed(terminal, results.failures)


def dry_run(
    terminal: Terminal, study: Study, out: Path | None, workers: int | None, json: bool
) -> None:
    from abm.internal import in_bytes
    from experiments.common.workers import worker_count
    from experiments.studies import runner
    from experiments.studies.store import Store

    workers = worker_count(workers)
    _, plan = runner.prepare(study, out, terminal)
    workers = runner.affordable_workers(plan, workers, terminal)
    stored, rows = Store(out).by_case() if out else {}, []
    for case in plan.cases:
        left = len(runner.missing_from(stored, case, range(study.replicates)))
        left += len(runner.missing_from(stored, case, runner.PILOT)) if study.half_width else 0
        how = {"storage": case.storage, "estimator": case.estimator, "seconds": left * case.seconds}
        rows.append({**case.swept, "n": case.n, "to_run": left, **how})
    seconds = sum(row["seconds"] for row in rows) / workers
    memory = _BASE_BYTES + runner.BYTES_A_RUN * len(rows) * study.replicates
    memory += workers * max(case.bytes_needed for case in plan.cases)
    if json:
        totals = {"seconds": seconds, "memory_bytes": memory, "workers": workers}
        terminal.json({"cases": rows, **totals, "failures": plan.failures})
    else:
        shown = ([*list(row.values())[:-1], f"{row['seconds']:.2g}"] for row in rows[:_MOST_ROWS])
        terminal.table([name.replace("to_run", "to run") for name in rows[0]], shown)
        bound = "at most " if study.half_width else ""
        left = sum(row["to_run"] for row in rows)
        terminal.say(
            f"{len(rows):,} cases, {bound}{left:,} replicates to run.",
            f"Roughly {_duration(seconds)} on {workers} workers, and {in_bytes(memory)} of memory.",
        )
    _exit_if_failed(terminal, plan.failures)


def _print_summary(terminal: Terminal, summary: Any, axes: list[str]) -> None:
    headers = ["n", "adoption", "95% interval", "J1", "gap", "predicted"]
    rows = [
        [
            *(row[name] for name in axes),
            f"{row['n']:,}",
            fixed(row["mean"]),
            interval(row["ci_low"], row["ci_high"]),
            fixed(row["J1"]),
            fixed(row["gap"], sign="+"),
            fixed(row["predicted"]),
            *([] if axes else [fixed(row["n"] * row["gap"], 3, "+"), fixed(row["max_gap"], 4)]),
        ]
        for row in summary[:_MOST_ROWS].to_dict("records")
    ]
    terminal.table([*axes, *headers, *([] if axes else ["n*gap", "max gap"])], rows, len(axes))
    if len(summary) > _MOST_ROWS:
        terminal.say(f"... and {len(summary) - _MOST_ROWS:,} more cases in summary.csv.")
    reasons = summary.loc[summary["predicted"].isna(), "note"].str.split("; ").str[0]
    terminal.say(*(f"Where nothing is predicted: {reason}." for reason in reasons.unique()))
    if summary["replicates"].min() < 2:
        terminal.say("One replicate gives no interval.")


def _print_states(terminal: Terminal, results: "Results", axes: list[str]) -> None:
    several = results.summary.loc[results.summary["steady_states"] > 1, "case"][:_MOST_ROWS]
    stable = results.states[results.states["case"].isin(several) & results.states["stable"]]
    if len(stable):
        rows = [
            [
                *(states[name].iloc[0] for name in axes),
                f"{states['n'].iloc[0]:,}",
                ", ".join(f"{s.replicates} near {s.J1:.4f}" for s in states.itertuples()),
            ]
            for _, states in stable.groupby("case", sort=False)
        ]
        terminal.table([*axes, "n", "where the replicates ended"], rows, len(axes))


def _print_rates(terminal: Terminal, rates: Any, axes: list[str]) -> None:
    fitted = rates[rates["note"] == ""]
    if len(fitted):
        rows = [
            [
                *(row[name] for name in axes),
                row["quantity"].replace("_", " "),
                fixed(row["rate"], 3),
                interval(row["ci_low"], row["ci_high"], 3),
                f"{row['expected']:g}",
                row["points"],
            ]
            for row in fitted[:_MOST_ROWS].to_dict("records")
        ]
        headers = ["", "power of n", "95% interval", "expected", "points"]
        terminal.table([*axes, *headers], rows, len(axes) + 1)
    for note, unfitted in rates[rates["note"] != ""].groupby("note", sort=False):
        names = ", ".join(unfitted["quantity"].unique()).replace("_", " ")
        terminal.say(f"No rate for {names}{' where' if axes else ':'} {note}.")


def _exit_if_failed(terminal: Terminal, failures: dict[str, str]) -> None:
    for name, cause in failures.items():
        terminal.error(f"the case {name} failed: {cause}")
    if failures:
        raise typer.Exit(1)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
