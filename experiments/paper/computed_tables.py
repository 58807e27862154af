"""The numbers: the paper's table, its curves, and which orders are self-consistent."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import meanfield

BUDGETS = [k / 10 for k in range(1, 10)]
ALLOCATIONS = {"J1": "machines-first", "uniform": "uniform", "humans_first": "humans-first"}


def published() -> Any:
    """A wheel carries `data/paper` inside this package; a checkout has it at the top."""
    here = Path(__file__).parent
    folder = here / "published" if (here / "published").is_dir() else here.parents[1] / "data/paper"
    return pd.read_csv(folder / "table.csv")


def curves(budgets: Iterable[float]) -> Any:
    """The columns of the published table, at any densities."""
    rows = []
    for rho in budgets:
        designs = {column: meanfield.design(name, rho) for column, name in ALLOCATIONS.items()}
        graphon = designs["J1"].graphon
        (hh, hm), (_, mm) = graphon.weights
        human, machine = meanfield.steady_state(graphon).adoption
        row = {"rho": rho, "w_MM": mm, "w_HM": hm, "w_HH": hh, "a_M": machine, "a_H": human}
        rows.append(row | {column: design.J1 for column, design in designs.items()})
    return pd.DataFrame(rows)


def beside_published() -> Any:
    """A row for each published number; it `agrees` if ours rounds to it."""
    ours, theirs = (
        table.melt("rho", var_name="quantity", value_name=name)
        for table, name in ((curves(BUDGETS), "computed"), (published(), "published"))
    )
    table = ours.merge(theirs).dropna().sort_values("rho", kind="stable", ignore_index=True)
    table["difference"] = (table["computed"] - table["published"]).round(12)
    return table.assign(agrees=table["difference"].abs() <= 5e-4)


def consistent_orders() -> Any:
    rows = []
    for share in np.arange(1, 20) / 20:
        population = meanfield.Population.humans_and_machines(share)
        for rho in np.arange(1, 40) / 40:
            for filling in meanfield.water_fillings(rho, population=population):
                order = " > ".join(filling.order)
                rows.append((share, rho, order, filling.self_consistent, filling.J1))
    return pd.DataFrame(rows, columns=["human_share", "rho", "order", "self_consistent", "J1"])


def ceilings(summary: Any, workers: int) -> Any:
    """At each budget, the proven ceiling and each design's J₁, from a study of the designs."""
    limits = summary.drop_duplicates(["rho", "design"]).pivot(
        index="rho", columns="design", values="J1"
    )
    threads = ThreadPoolExecutor(workers)
    try:
        bounds = list(threads.map(meanfield.ceiling, limits.index))
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
    return limits.assign(ceiling=bounds).reset_index().rename_axis(columns=None)
