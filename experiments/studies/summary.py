"""From replicates to the tables of a results folder."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.common import theory
from experiments.common.statistics import FEWEST_POINTS, Estimate, estimate, fit_rate
from experiments.formats.files import replacing, write_csv
from experiments.studies import layout
from experiments.studies.cases import Case
from experiments.studies.tasks import KEPT_PATHS
from meanfield.internal import Floats

_EXPECTED_RATES = {"bias": -1.0, "fluctuation": -0.5, "max_gap": -0.5}
_RATE_COLUMNS = ["quantity", "rate", "ci_low", "ci_high", "expected", "points", "note"]
_ROWS_A_GROUP = 200_000


def estimates_of(case: Case, rows: Any) -> Floats:
    """Each replicate's contribution to the case's `mean`."""
    return np.asarray(rows["adoption" if case.control is None else "controlled"])


def axis_table(swept: Sequence[Mapping[str, Any]], sizes: Sequence[int]) -> Any:
    """The swept parameters and n, a row a case. An axis with a list of shares becomes text."""
    table = pd.DataFrame(list(swept), index=range(len(sizes)))
    if "initial" in table and any(isinstance(v, list | tuple) for v in table["initial"]):
        table["initial"] = [" ".join(map(str, np.atleast_1d(v))) for v in table["initial"]]
    return table.drop(columns="n", errors="ignore").assign(n=list(sizes))


def write_tables(folder: Path, cases: Sequence[Case], rows: Sequence[Any]) -> None:
    axes = axis_table([case.swept for case in cases], [case.n for case in cases])

    def beside_axes(frames: list[Any]) -> Any:
        repeated = axes.loc[axes.index.repeat([len(frame) for frame in frames])]
        joined = pd.concat(frames, ignore_index=True)
        return pd.concat([repeated.reset_index(drop=True), joined], axis=1)

    pairs = list(zip(cases, rows, strict=True))
    summary = pd.concat([axes, pd.DataFrame([_summary_row(*pair) for pair in pairs])], axis=1)
    _write_runs(folder / layout.RUNS, axes, rows)
    with replacing(folder / layout.TRAJECTORIES) as temporary:
        beside_axes([_trajectories(*pair) for pair in pairs]).to_parquet(temporary, index=False)
    write_csv(folder / layout.STATES, beside_axes([_states(*pair) for pair in pairs]))
    write_csv(folder / layout.RATES, _rates(summary, [name for name in axes if name != "n"]))
    write_csv(folder / layout.SUMMARY, summary)


def _summary_row(case: Case, rows: Any) -> dict[str, Any]:
    graphon, limit = case.sampler.graphon, case.limit.reached.J1
    best = estimate(estimates_of(case, rows), case.control.skewness if case.control else 0)
    plain = estimate(np.asarray(rows["adoption"]))
    predicted = theory.prediction(graphon, case.n, case.parameters)
    squares = estimate(np.asarray(rows["mean_square_gap"]))
    fluctuation = Estimate(*np.sqrt(np.maximum(np.array(squares) - (best.mean - limit) ** 2, 0)))

    def spelt(name: str, values: Estimate) -> dict[str, float]:
        return dict(zip((name, f"{name}_ci_low", f"{name}_ci_high"), values, strict=True))

    return {
        "replicates": len(rows),
        "mean": best.mean,
        "ci_low": best.low,
        "ci_high": best.high,
        "J1": limit,
        "predicted": math.nan if predicted.mean is None else predicted.mean,
        "gap": best.mean - limit,
        "J1_rounded": theory.rounded_limit(graphon, case.n, case.parameters),
        "estimator": case.estimator,
        **spelt("plain", plain),
        **spelt("fluctuation", fluctuation),
        "predicted_fluctuation": math.nan if predicted.deviation is None else predicted.deviation,
        **spelt("max_gap", estimate(np.asarray(rows["max_gap"]))),
        "steady_states": len(case.limit.states),
        "burn_in": case.schedule.burn_in,
        "note": "; ".join(filter(None, (predicted.reason, case.warning))),
        "case": case.id,
    }


def _states(case: Case, rows: Any) -> Any:
    ended = np.bincount(rows["ended_near"], minlength=len(case.limit.states))
    table = pd.DataFrame(case.limit.records()).drop(columns="adoption")
    return table.assign(state=table.index, replicates=ended[: len(table)], case=case.id)


def _trajectories(case: Case, rows: Any) -> Any:
    paths = np.array(rows["path"][:KEPT_PATHS].to_pylist())
    columns = {
        "replicate": np.repeat(np.arange(len(paths)), paths.shape[1]),
        "time": np.tile(case.schedule.times, len(paths)),
        "adoption": paths.ravel(),
    }
    return pd.DataFrame(columns).assign(case=case.id)


def _write_runs(path: Path, axes: Any, rows: Sequence[Any]) -> None:
    """Written in pieces, since the swept values repeated on every row can be large."""
    labels = pa.Table.from_pandas(axes, preserve_index=False).replace_schema_metadata()
    runs = pa.concat_tables(rows).select([*layout.run_columns(), "case"])
    owners = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
    schema = pa.schema([*labels.schema, *runs.schema])
    with replacing(path) as temporary, pq.ParquetWriter(temporary, schema) as writer:
        for first in range(0, len(runs), _ROWS_A_GROUP):
            piece = slice(first, first + _ROWS_A_GROUP)
            columns = labels.take(owners[piece]).columns + runs[piece].columns
            writer.write_table(pa.table(columns, schema=schema))


def _rates(summary: Any, others: list[str]) -> Any:
    """A power law in n for each combination of the other axes."""
    rows = []
    if summary["n"].nunique() > 1:
        groups = summary.groupby(others, sort=False) if others else [((), summary)]
        for values, group in groups:
            labels = dict(zip(others, values, strict=True))
            rows += [labels | _rate(group, quantity) for quantity in _EXPECTED_RATES]
    return pd.DataFrame(rows, columns=[*others, *_RATE_COLUMNS])


def _rate(group: Any, quantity: str) -> dict[str, Any]:
    prefix = "" if quantity == "bias" else f"{quantity}_"
    values = group["mean"] - group["J1_rounded"] if quantity == "bias" else group[quantity]
    half_widths = (group[f"{prefix}ci_high"] - group[f"{prefix}ci_low"]) / 2
    fit, points = fit_rate(
        *(column.to_numpy(float) for column in (group["n"], values, half_widths))
    )
    note = ""
    if (group["steady_states"] > 1).any():
        fit, points = Estimate(math.nan, math.nan, math.nan), 0
        note = "there are several steady states"
    elif points < FEWEST_POINTS:
        note = f"too few points stand clear of the noise ({points}; a fit needs {FEWEST_POINTS})"
    row = (quantity, *fit, _EXPECTED_RATES[quantity], points, note)
    return dict(zip(_RATE_COLUMNS, row, strict=True))
