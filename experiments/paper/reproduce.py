"""Everything that `graphon-abm paper` writes."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import meanfield
from abm import sample_network
from abm.internal import Monitor, Schedule, in_background, run_replicates
from experiments.common.reporting import Reporter
from experiments.common.statistics import estimate
from experiments.formats.files import check_empty, write_csv
from experiments.paper import figures, tables
from experiments.studies import runner
from experiments.studies.layout import MANIFEST
from experiments.studies.spec import load_study
from meanfield.internal import burn_in_time

SIZES = (20, 200)
_STUDY = "finite"
_SNAPSHOTS = 4000


class Reproduction(NamedTuple):
    table: Any
    orders: Any
    seed: int
    figures: list[Path]


def reproduce(
    folder: Path, seed: int | None, workers: int | None, file_format: str, reporter: Reporter
) -> Reproduction:
    if not (folder / _STUDY / MANIFEST).exists():
        check_empty(folder)
    designs = [*tables.ALLOCATIONS.values(), "refined"]
    sweep = {"rho": tables.BUDGETS, "design": designs, "n": SIZES}
    study = load_study({"seed": seed, "sweep": sweep}, reporter.notice)
    finite = runner.run(study, folder / _STUDY, reporter, workers=workers)

    reporter.progress("Computing the curves", 0, 1)
    table, orders = tables.beside_published(), tables.consistent_orders()
    curves = tables.curves(np.arange(101) / 100)
    by_type = in_background(lambda: _adoption_by_type(finite.seed))
    for name, frame in (
        ("table", table),
        ("curves", curves),
        ("orders", orders),
        ("types", by_type),
    ):
        write_csv(folder / f"{name}.csv", frame)

    reporter.progress("Drawing", 0, 1)
    names = ("weights", "adoption", "allocations", "graphon", "orders")
    path = {name: folder / f"{name}.{file_format}" for name in names}
    graphon = meanfield.design("waterfill", 0.35).graphon
    figures.draw_weights(path["weights"], curves, meanfield.Population.humans_and_machines())
    figures.draw_adoption(path["adoption"], curves, finite.summary, by_type)
    figures.draw_allocations(path["allocations"], curves, finite.summary)
    figures.draw_sample(path["graphon"], graphon, sample_network(graphon, 20, finite.seed))
    figures.draw_orders(path["orders"], orders)
    return Reproduction(table, orders, finite.seed, list(path.values()))


def _adoption_by_type(seed: int) -> Any:
    """From one stationary snapshot of each replicate, since a study keeps only the total."""
    from abm import StagHuntModel

    rows = []
    for n in SIZES:
        for k, rho in enumerate(tables.BUDGETS):
            graphon = meanfield.design("machines-first", rho).graphon
            model = StagHuntModel(graphon, n, rng=np.random.default_rng([seed, n, k]))
            schedule = Schedule(burn_in_time(graphon, n, model.theta, 0.5), 1.0)
            shares = run_replicates(model, range(_SNAPSHOTS), schedule, Monitor()).final_by_block()
            for block, quantity in enumerate(("a_H", "a_M")):
                rows.append((n, rho, quantity, _SNAPSHOTS, *estimate(shares[:, block])))
    columns = ["n", "rho", "quantity", "replicates", "mean", "ci_low", "ci_high"]
    return pd.DataFrame(rows, columns=columns)
