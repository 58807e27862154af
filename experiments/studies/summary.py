"""From replicates to the tables of a results folder."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from abm.parameters.table import TABLE
from experiments.estimates import (
    Estimate,
    estimate,
    estimate_chance,
    estimate_median,
    estimate_share,
)
from experiments.formats.files import replacing, write_csv
from experiments.formats.value_labels import exact_label
from experiments.runs.cases import Case
from experiments.runs.passage_timing import mean_field_time
from experiments.runs.rows import matrix_of
from experiments.sources.graphon_theory import Limit
from experiments.sources.source import Forecast
from experiments.studies import folder_format
from experiments.studies.end_states import states_table, with_states_found
from experiments.studies.passages import MeanPassage
from experiments.studies.paths import mean_path, single_paths
from experiments.studies.rates import rates_table
from meanfield.internal import Floats, Guarantee, progress_as_step

_NO_THEORY = "the model changes the rule or the start, so the stock theory is not claimed"
_NONE_FOR_TYPE = "the theory needs a larger network to predict this type"
_ROWS_A_GROUP = 200_000


def axis_table(swept: Sequence[Mapping[str, Any]], sizes: Sequence[int]) -> Any:
    """The swept parameters and n, a row a case. An axis that is not all numbers becomes text."""
    table = pd.DataFrame(list(swept), index=range(len(sizes)))
    if "initial" in table and any(isinstance(v, list | tuple) for v in table["initial"]):
        table["initial"] = [" ".join(map(str, np.atleast_1d(v))) for v in table["initial"]]
    for name in map(str, list(table)):
        values = [case[name] for case in swept]
        mixes_words_and_numbers = name == "payoff_scale" and table[name].dtype.kind != "f"
        if mixes_words_and_numbers or None in values:
            table[name] = ["unset" if value is None else exact_label(value) for value in values]
    return table.drop(columns="n", errors="ignore").assign(n=list(sizes))


def write_tables(
    folder: Path, cases: Sequence[Case], rows: Sequence[Any], passages: Mapping[Case, MeanPassage]
) -> None:
    axes = axis_table([case.swept for case in cases], [case.n for case in cases])
    limits, rows = zip(*map(with_states_found, cases, rows), strict=True)
    pairs = list(zip(cases, rows, strict=True))

    def beside_axes(frames: list[Any]) -> Any:
        repeated = axes.loc[axes.index.repeat([len(frame) for frame in frames])]
        joined = pd.concat(frames, ignore_index=True)
        return pd.concat([repeated.reset_index(drop=True), joined], axis=1)

    summaries, types = [], []
    for k, case in enumerate(cases):
        with progress_as_step("Summarising", k, len(cases)):
            summary_row, type_rows = _summarised(case, limits[k], rows[k], passages.get(case))
        summaries.append(summary_row)
        types.append(type_rows)
    summary = pd.concat([axes, pd.DataFrame(summaries)], axis=1)
    _write_runs(folder / folder_format.RUNS, axes, [_run_columns(*pair) for pair in pairs])
    for name, table_of in (
        (folder_format.TRAJECTORIES, single_paths),
        (folder_format.PATHS, mean_path),
    ):
        with replacing(folder / name) as temporary:
            beside_axes([table_of(*pair) for pair in pairs]).to_parquet(temporary, index=False)
    write_csv(folder / folder_format.TYPES, beside_axes(types))
    write_csv(
        folder / folder_format.STATES, beside_axes(list(map(states_table, cases, limits, rows)))
    )
    others, of_graphons = list(axes)[:-1], cases[0].source.graphon is not None
    write_csv(
        folder / folder_format.RATES,
        rates_table(
            summary if "n" in cases[0].swept else summary[:0], others, of_graphons=of_graphons
        ),
    )
    write_csv(folder / folder_format.SUMMARY, summary)


def reserved_names(swept: Collection[str]) -> set[str]:
    """The columns that a user's reporter must not overwrite."""
    # Reporters of released models may have the names of parameters that came later.
    taken = [*swept, *(name for name, row in TABLE.items() if row.in_first_format)]
    spelt = ("plain", "fluctuation", "max_gap", "passed", "passage_median", "passage_mean")
    own = "n replicates mean ci_low ci_high J1 predicted gap J1_rounded estimator"
    own += " proven_low proven_high not_proven passage_method passage_mean_field"
    own += " predicted_fluctuation predicted_graphs mean_field_average steady_states burn_in note"
    intervals = (column for name in spelt for column in _spelt(name, Estimate(0, 0, 0)))
    return {*taken, *folder_format.run_columns(), "case", "passage_time", *own.split(), *intervals}


def _summarised(
    case: Case, limit: Limit, rows: Any, passage: MeanPassage | None
) -> tuple[dict[str, Any], Any]:
    """The case's row of the summary, and its rows of the types."""
    best, stock = case.estimate(rows), case.stock_rule
    squares = np.array(estimate(np.asarray(rows["mean_square_gap"])))
    fluctuation = Estimate(*np.sqrt(np.maximum(squares - (best.mean - case.centre) ** 2, 0)))
    limits = matrix_of(rows["limits"])
    if stock:
        theory = case.source.forecast(best, case.burn_in, limits)
    else:
        theory = Forecast(reason=_NO_THEORY, proven=Guarantee(None, None, _NO_THEORY))
    note = "; ".join(
        filter(None, (theory.reason, case.burn_in.note, theory.remark, case.source.caveat))
    )
    transient = stock and case.burn_in.keeps_transient
    window = case.source.window_mean(case.schedule) if transient else np.zeros(0)
    proven = theory.proven
    further: dict[str, float] = {}
    if case.passage is not None:
        times = np.asarray(rows["passage_time"])
        further |= _spelt("passed", estimate_chance(int(np.isfinite(times).sum()), len(times)))
        further |= _spelt("passage_median", estimate_median(times, case.schedule.length))
    timing: dict[str, Any] = {}
    if passage and case.timing:
        further |= _spelt("passage_mean", passage.time)
        timing = {
            "passage_method": case.timing.method if passage.time.mean >= 0 else "",
            "passage_mean_field": mean_field_time(case.source, case.timing.passage),
        }
    for name, (means, _) in _reported(case, rows).items():
        further |= _spelt(name, estimate(means))
    row = {
        "replicates": len(rows),
        "mean": best.mean,
        "ci_low": best.low,
        "ci_high": best.high,
        "J1": theory.J1,
        "predicted": theory.predicted,
        "gap": best.mean - theory.J1,
        "J1_rounded": theory.J1_rounded,
        "estimator": case.estimator,
        **_spelt("plain", estimate_share(np.asarray(rows["adoption"]))),
        **_spelt("fluctuation", fluctuation),
        "predicted_fluctuation": theory.fluctuation,
        **_spelt("max_gap", estimate_share(np.asarray(rows["max_gap"]))),
        **further,
        "steady_states": len(limit.states) if stock else math.nan,
        "proven_low": math.nan if proven.low is None else proven.low,
        "proven_high": math.nan if proven.high is None else proven.high,
        "not_proven": proven.reason,
        **(_sampling_errors(theory) if limits.size else {}),
        **({"mean_field_average": window[0]} if len(window) else {}),
        **timing,
        "burn_in": case.schedule.burn_in,
        "note": "; ".join(filter(None, (note, passage and passage.note))),
        "case": case.id,
    }
    types = _types(case, rows, theory, note)
    return row, types.assign(mean_field_average=window[1:]) if transient else types


def _sampling_errors(theory: Forecast) -> dict[str, float]:
    """Return a family's columns that say how well its sampled graphs pin the theory down."""
    columns: dict[str, float] = {"predicted_graphs": theory.graphs}
    for name, value, half_width in (
        ("J1", theory.J1, theory.J1_half_width),
        ("predicted", theory.predicted, theory.predicted_half_width),
    ):
        low, high = np.clip([value - half_width, value + half_width], 0, 1)
        columns |= {f"{name}_ci_low": low, f"{name}_ci_high": high}
    return columns


def _types(case: Case, rows: Any, theory: Forecast, overall_note: str) -> Any:
    names, skewness = case.source.types, case.control.skewness if case.control else 0.0
    limits, predicted = (
        np.broadcast_to(v, len(names)) for v in (theory.type_limits, theory.type_predictions)
    )
    recorded = not rows["by_type"].null_count
    samples = matrix_of(rows["by_type"]).T if recorded else np.zeros((len(names), 0))
    if recorded and case.control:
        samples = samples - case.block_size_effect(rows)[1:]
    table = []
    for name, values, limit, prediction in zip(names, samples, limits, predicted, strict=True):
        values = values[~np.isnan(values)]
        found = estimate_share(values, skewness) if len(values) else [math.nan] * 3
        lack = "no agent is of this type at this n" if recorded else folder_format.NOT_RECORDED
        note = overall_note if len(values) else lack
        if len(values) and math.isnan(prediction) and not math.isnan(theory.predicted):
            note = "; ".join(filter(None, (_NONE_FOR_TYPE, note)))
        table.append((name, *found, limit, prediction, len(values), note, case.id))
    return pd.DataFrame(table, columns=folder_format.TYPE_COLUMNS)


def _spelt(name: str, values: Estimate) -> dict[str, float]:
    return dict(zip((name, f"{name}_ci_low", f"{name}_ci_high"), values, strict=True))


def _reported(case: Case, rows: Any) -> dict[str, tuple[Floats, Floats]]:
    """Each reporter's mean over the horizon and its last value, in each replicate."""
    names = case.subclass.reporters if case.subclass else ()
    if not names:
        return {}
    values = matrix_of(rows["reported"]).T
    return {name: (values[k], values[len(names) + k]) for k, name in enumerate(names)}


def _run_columns(case: Case, rows: Any) -> Any:
    passage = [] if case.passage is None else ["passage_time"]
    table = rows.select([*folder_format.run_columns(), *passage])
    for name, (means, ends) in _reported(case, rows).items():
        table = table.append_column(name, [means]).append_column(f"{name}_final", [ends])
    return table.append_column("case", rows["case"])


def _write_runs(path: Path, axes: Any, rows: Sequence[Any]) -> None:
    """Written in pieces, since the swept values repeated on every row can be large."""
    labels = pa.Table.from_pandas(axes, preserve_index=False).replace_schema_metadata()
    runs = pa.concat_tables(rows, promote_options="default")
    owners = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
    schema = pa.schema([*labels.schema, *runs.schema])
    with replacing(path) as temporary, pq.ParquetWriter(temporary, schema) as writer:
        for first in range(0, len(runs), _ROWS_A_GROUP):
            piece = slice(first, first + _ROWS_A_GROUP)
            columns = labels.take(owners[piece]).columns + runs[piece].columns
            writer.write_table(pa.table(columns, schema=schema))
