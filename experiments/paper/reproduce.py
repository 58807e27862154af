"""Everything that `graphon-abm paper` writes."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import meanfield
from abm import sample_network
from experiments.formats.files import check_empty, write_csv
from experiments.paper import computed_tables, figures
from experiments.runs.reporting import Reporter
from experiments.runs.workers import worker_count
from experiments.studies import runner
from experiments.studies.folder_format import MANIFEST
from experiments.studies.study_file import load_study
from meanfield.internal import HUMAN, MACHINE

SIZES = (20, 200)
_STUDY = "finite"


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
    designs = [*computed_tables.ALLOCATIONS.values(), "refined"]
    sweep = {"rho": computed_tables.BUDGETS, "design": designs, "n": SIZES}
    study = load_study({"seed": seed, "sweep": sweep}, reporter.notice)
    study = replace(study, needs=("by_type",))
    finite = runner.run(study, folder / _STUDY, reporter, workers=workers)

    reporter.progress("Computing the curves", 0, 1)
    table, orders = computed_tables.beside_published(), computed_tables.consistent_orders()
    curves = computed_tables.curves(np.arange(101) / 100)
    by_type = _adoption_by_type(finite.types)
    reporter.progress("Proving the ceiling", 0, 1)
    ceilings = computed_tables.ceilings(finite.summary, worker_count(workers))
    for name, frame in (
        ("ceiling", ceilings),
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
    figures.draw_allocations(path["allocations"], curves, finite.summary, ceilings)
    figures.draw_sample(path["graphon"], graphon, sample_network(graphon, 20, finite.seed))
    figures.draw_orders(path["orders"], orders)
    return Reproduction(table, orders, finite.seed, list(path.values()))


def _adoption_by_type(types: Any) -> Any:
    """The study's own rows for the paper's design, under the paper's symbols."""
    rows = types[types["design"] == computed_tables.ALLOCATIONS["J1"]].sort_values(["n", "rho"])
    rows = rows.assign(quantity=rows["type"].map({HUMAN: "a_H", MACHINE: "a_M"}))
    columns = ["n", "rho", "quantity", "replicates", "mean", "ci_low", "ci_high", "J1", "predicted"]
    return rows[[*columns, "note"]]
