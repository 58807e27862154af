"""Computing and writing everything that `graphon-abm paper` produces."""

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

SIZES = (20, 200)  # of the finite networks that are simulated
_STUDY_FOLDER = "finite"
# The network that is pictured beside its graphon.
_SAMPLE_DENSITY = 0.35
_SAMPLE_AGENTS = 20


class Reproduction(NamedTuple):
    """What the `paper` command reports."""

    table: Any  # our numbers beside the published ones
    orders: Any  # which orders of filling the blocks are self-consistent
    seed: int
    figures: list[Path]


def reproduce(
    folder: Path, seed: int | None, workers: int | None, file_format: str, reporter: Reporter
) -> Reproduction:
    """Write the paper's tables and figures into a folder that is empty or holds an earlier run."""
    if not (folder / _STUDY_FOLDER / MANIFEST).exists():
        check_empty(folder)
    designs = [*computed_tables.ALLOCATIONS.values(), "refined"]
    sweep = {"rho": computed_tables.BUDGETS, "design": designs, "n": SIZES}
    study = load_study({"seed": seed, "sweep": sweep}, reporter.notice)
    study = replace(study, needs=("by_type",))
    finite = runner.run(study, folder / _STUDY_FOLDER, reporter, workers=workers)

    reporter.progress("Computing the curves", 0, 1)
    table = computed_tables.beside_published()
    orders = computed_tables.consistent_orders()
    curves = computed_tables.curves(np.arange(101) / 100)
    by_type = _adoption_by_type(finite.types)
    reporter.progress("Proving the ceiling", 0, 1)
    ceilings = computed_tables.ceilings(finite.summary, worker_count(workers))
    write_csv(folder / "ceiling.csv", ceilings)
    write_csv(folder / "table.csv", table)
    write_csv(folder / "curves.csv", curves)
    write_csv(folder / "orders.csv", orders)
    write_csv(folder / "types.csv", by_type)

    reporter.progress("Drawing", 0, 1)
    names = ("weights", "adoption", "allocations", "graphon", "orders")
    paths = {name: folder / f"{name}.{file_format}" for name in names}
    figures.draw_weights(paths["weights"], curves, meanfield.Population.humans_and_machines())
    figures.draw_adoption(paths["adoption"], curves, finite.summary, by_type)
    figures.draw_allocations(paths["allocations"], curves, finite.summary, ceilings)
    graphon = meanfield.design("waterfill", _SAMPLE_DENSITY).graphon
    sample = sample_network(graphon, _SAMPLE_AGENTS, finite.seed)
    figures.draw_sample(paths["graphon"], graphon, sample)
    figures.draw_orders(paths["orders"], orders)
    return Reproduction(table, orders, finite.seed, list(paths.values()))


def _adoption_by_type(types: Any) -> Any:
    """Return the study's rows for the paper's design, under the paper's symbols."""
    rows = types[types["design"] == computed_tables.ALLOCATIONS["J1"]].sort_values(["n", "rho"])
    rows = rows.assign(quantity=rows["type"].map({HUMAN: "a_H", MACHINE: "a_M"}))
    columns = ["n", "rho", "quantity", "replicates", "mean", "ci_low", "ci_high", "J1", "predicted"]
    return rows[[*columns, "note"]]
