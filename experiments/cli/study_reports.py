"""What the study commands print."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import typer

from experiments.cli.terminal import Terminal, fixed, interval, outward
from experiments.figures.frames import ONE_DRAW_ONLY, passage_level
from experiments.formats.value_labels import distinct_labels
from experiments.sources.graphon_theory import RARE_EXCURSIONS
from experiments.studies.study_file import Study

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
        tables["types"] = results.types
        terminal.json(
            {"seed": results.seed, "out": str(results.folder), **(extra or {})}
            | {name: table.to_dict("records") for name, table in tables.items()}
            | {"figures": [str(path) for path in figures], "failures": results.failures}
        )
    else:
        axes = [name for name in results.manifest["sweep"] if name != "n"]
        summary, types, rates = (
            _with_labels(table, axes) for table in (results.summary, results.types, results.rates)
        )
        _print_summary(terminal, summary, axes)
        _print_types(terminal, types, axes)
        _print_further(terminal, summary, passage_level(results.manifest), axes)
        _print_states(terminal, summary, _with_labels(results.states, axes), axes)
        _print_rates(terminal, rates, axes)
        drawn = ", ".join(path.name for path in figures)
        terminal.say(*lines, f"Seed {results.seed}. Results in {results.folder} ({drawn}).")
    _exit_if_failed(terminal, results.failures)


def dry_run(
    terminal: Terminal, study: Study, out: Path | None, workers: int | None, json: bool
) -> None:
    from abm.internal import in_bytes
    from experiments.runs.workers import worker_count
    from experiments.studies import runner
    from experiments.studies.passages import mean_passage
    from experiments.studies.store import Store

    workers = worker_count(workers)
    _, plan = runner.prepare(study, out, terminal, rough=True)
    workers = runner.affordable_workers(plan, workers, terminal)
    stored, rows = Store(out).by_case() if out else {}, []
    for case in plan.cases:
        left = len(runner.missing_from(stored, case, range(study.replicates), ()))
        left += len(runner.missing_from(stored, case, runner.PILOT, ())) if study.half_width else 0
        how = {"storage": case.storage, "estimator": case.estimator, "seconds": left * case.seconds}
        if case.passage_case:
            first = mean_passage(
                case, stored, study.replicates, exact=not study.half_width
            ).replicates
            how["seconds"] = left * case.seconds + case.passage_case.seconds * len(
                runner.missing_from(stored, case.passage_case, range(first), ())
            )
        rows.append({**case.swept, "n": case.n, "to_run": left, **how})
    seconds = sum(row["seconds"] for row in rows) / workers
    seconds += sum(case.source.theory_seconds(study.replicates) for case in plan.cases)
    memory = _BASE_BYTES + runner.BYTES_A_RUN * len(rows) * study.replicates
    memory += workers * max(case.bytes_needed for case in plan.cases)
    if json:
        totals = {"seconds": seconds, "memory_bytes": memory, "workers": workers}
        terminal.json({"cases": rows, **totals, "failures": plan.failures})
    else:
        shown = ([*list(row.values())[:-1], f"{row['seconds']:.2g}"] for row in rows[:_MOST_ROWS])
        terminal.table([name.replace("to_run", "to run") for name in rows[0]], shown)
        if study.splitting:
            terminal.say("Timing the passages is included, at the fewest replicates that it takes.")
        bound = "at most " if study.half_width else ""
        left = sum(row["to_run"] for row in rows)
        terminal.say(
            f"{len(rows):,} cases, {bound}{left:,} replicates to run.",
            f"Roughly {_duration(seconds)} on {workers} workers, and {in_bytes(memory)} of memory.",
        )
    _exit_if_failed(terminal, plan.failures)


def _with_labels(table: Any, axes: list[str]) -> Any:
    """Return the table with its swept values as text, in which no two values look alike."""
    return table.assign(**{name: distinct_labels(table[name].tolist()) for name in axes})


def _telling(summary: Any) -> Any:
    """The rows of a long table that matter most, in their order."""
    if len(summary) <= _MOST_ROWS:
        return summary
    mean, spread = summary["mean"], np.linspace(0, len(summary) - 1, _MOST_ROWS // 2).round()
    jumps = mean.diff().abs().nlargest(4).index
    wanted = [mean.idxmax(), mean.idxmin(), *jumps, *jumps - 1, *spread.astype(int)]
    wanted += [*summary["gap"].abs().nlargest(10).index, *mean.sort_values(ascending=False).index]
    return summary.loc[sorted(list(dict.fromkeys(wanted))[:_MOST_ROWS])]


def _print_summary(terminal: Terminal, summary: Any, axes: list[str]) -> None:
    headers = ["n", "adoption", "95% interval", "J1", "gap", "predicted"]
    last = "predicted"
    if "mean_field_average" in summary and summary["predicted"].isna().all():
        last, headers[-1] = "mean_field_average", "mean field, same time"
    proven = not axes and "proven_low" in summary and summary["proven_low"].notna().any()
    sampled = last == "predicted" and "predicted_ci_low" in summary
    if sampled:
        headers.append("its sampling error")
    if proven:
        headers.append("proven")
    rows = [
        [
            *(row[name] for name in axes),
            f"{row['n']:,}",
            fixed(row["mean"]),
            interval(row["ci_low"], row["ci_high"]),
            fixed(row["J1"]),
            fixed(row["gap"], sign="+"),
            fixed(row[last]),
            *([_plus_minus(row["predicted_ci_high"] - row["predicted"])] if sampled else []),
            *([outward(row["proven_low"], row["proven_high"])] if proven else []),
            *([] if axes else [fixed(row["n"] * row["gap"], 3, "+"), fixed(row["max_gap"], 4)]),
        ]
        for row in _telling(summary).to_dict("records")
    ]
    terminal.table([*axes, *headers, *([] if axes else ["n*gap", "max gap"])], rows, len(axes))
    if len(summary) > _MOST_ROWS:
        terminal.say(
            f"These are {_MOST_ROWS} of {len(summary):,} cases: the extremes, the largest "
            "jumps and gaps, and an even spread. summary.csv has all."
        )
    reasons = summary.loc[summary["predicted"].isna(), "note"].str.split("; ").str[0]
    terminal.say(*(f"Where nothing is predicted: {reason}." for reason in reasons.unique()))
    if (
        not axes
        and "not_proven" in summary
        and (lacking := summary[summary["not_proven"] != ""]).size
    ):
        last_row = lacking.iloc[-1]
        terminal.say(f"No proven interval at n = {last_row['n']:,}: {last_row['not_proven']}.")
    if "predicted_graphs" in summary and (counts := {*summary["predicted_graphs"]} - {0}):
        some = " to ".join(map(str, sorted({min(counts), max(counts)})))
        terminal.say(
            f"J1 is the mean field averaged over all of a case's graphs; "
            f"predicted adds what finite size does on the first {some}. "
            "Its sampling error, at 95%, comes from drawing only so many graphs."
        )
    draws = summary["note"].str.extract(f"([^;]*{ONE_DRAW_ONLY};[^;]*)")
    for note, count in draws[0].str.strip().value_counts().items():
        terminal.say(f"In {count} of the cases, {note}.")
    if narrow := int(summary["note"].str.contains(RARE_EXCURSIONS).sum()):
        terminal.say(f"In {narrow} of the cases {RARE_EXCURSIONS}; see their note.")
    if summary["replicates"].min() < 2:
        terminal.say("One replicate gives no interval.")


def _plus_minus(half_width: float) -> str:
    return "-" if math.isnan(half_width) else f"±{half_width:.6f}"


def _print_types(terminal: Terminal, types: Any, axes: list[str]) -> None:
    from experiments.studies.folder_format import NOT_RECORDED

    if (types["note"] == NOT_RECORDED).any():
        terminal.say(f"Adoption by type is {NOT_RECORDED}.")
    types = types.dropna(subset="mean")
    if types["type"].nunique() < 2 or len(types) > _MOST_ROWS:
        return
    rows = [
        [
            *(row[name] for name in axes),
            row["type"],
            f"{row['n']:,}",
            fixed(row["mean"]),
            interval(row["ci_low"], row["ci_high"]),
            fixed(row["J1"]),
            fixed(row["predicted"]),
        ]
        for row in types.sort_values("type", kind="stable").to_dict("records")
    ]
    headers = ["type", "n", "adoption", "95% interval", "limit", "predicted"]
    terminal.table([*axes, *headers], rows, len(axes) + 1)


def _print_further(terminal: Terminal, summary: Any, level: object, axes: list[str]) -> None:
    """Passage times and a user's reporters."""
    names = list(map(str, summary.loc[:, "max_gap_ci_high":"steady_states"]))[1:-1:3]
    if not names:
        return
    titles = {
        "passed": f"share that reached {level}",
        "passage_median": "median time",
        "passage_mean": "mean time",
    }
    method = ["passage_method"] * ("passage_method" in summary)

    def cells(row: dict[str, Any], name: str) -> list[str]:
        value, low, high = (row[name + end] for end in ("", "_ci_low", "_ci_high"))
        return [
            "-" if math.isnan(value) else f"{value:.5g}",
            "-" if math.isnan(low) else f"[{low:.5g}, {high:.5g}]",
        ]

    rows = [
        [
            *(row[name] for name in axes),
            f"{row['n']:,}",
            *(cell for name in names for cell in cells(row, name)),
            *(row[name] or "-" for name in method),
        ]
        for row in _telling(summary).to_dict("records")
    ]
    headers = [header for name in names for header in (titles.get(name, name), "95% interval")]
    terminal.table([*axes, "n", *headers, *["by"] * len(method)], rows, len(axes))
    notes = summary["note"].str.extract("((?:no|the) mean passage time.*)")[0].value_counts()
    terminal.say(*(f"In {count} of the cases, {note}." for note, count in notes.items()))


def _print_states(terminal: Terminal, summary: Any, all_states: Any, axes: list[str]) -> None:
    several = _telling(summary).query("steady_states > 1")["case"]
    stable = all_states[all_states["case"].isin(several) & all_states["stable"].astype(bool)]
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
                "-" if math.isnan(row["expected"]) else f"{row['expected']:g}",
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
