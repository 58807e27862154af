"""Adoption over time: a few single runs, and the mean of all with its band."""

import math
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from scipy.special import stdtrit

from experiments.runs.cases import Case
from experiments.runs.rows import KEPT_PATHS
from experiments.studies.folder_format import NOT_RECORDED


def mean_path(case: Case, rows: Any) -> Any:
    times, count = case.schedule.times, len(rows)
    mean = spread = np.full(len(times), np.nan)
    if complete := not rows["path_sums"].null_count:
        tasks = np.asarray(pc.list_flatten(rows["path_sums"])).reshape(-1, 1 + 3 * len(times))
        sizes, (firsts, sums, squares) = tasks[:, :1], np.split(tasks[:, 1:], 3, axis=1)
        shift = firsts - firsts[0]
        total = (sums + sizes * shift).sum(axis=0)
        squared = (squares + shift * (2 * sums + sizes * shift)).sum(axis=0)
        mean = (firsts[0] + total / count) / case.n
        if count > 1:
            spread = np.sqrt(np.maximum(squared - total**2 / count, 0) / (count - 1)) / case.n
    reach = stdtrit(count - 1, 0.975) * spread / math.sqrt(count)
    columns = {
        "time": times,
        "mean": mean,
        "ci_low": np.maximum(mean - reach, 0),
        "ci_high": np.minimum(mean + reach, 1),
        "deviation": spread,
        "mean_field": case.mean_field_path(),
    }
    return pd.DataFrame(columns).assign(note="" if complete else NOT_RECORDED, case=case.id)


def single_paths(case: Case, rows: Any) -> Any:
    paths = np.array(rows["path"][:KEPT_PATHS].to_pylist())
    columns = {
        "replicate": np.repeat(np.arange(len(paths)), paths.shape[1]),
        "time": np.tile(case.schedule.times, len(paths)),
        "adoption": paths.ravel(),
    }
    return pd.DataFrame(columns).assign(case=case.id)
