"""Studies from Python: this joins running them to drawing them."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from experiments.common.reporting import Reporter
from experiments.studies import runner
from experiments.studies.results import Tables, finished_manifest
from experiments.studies.spec import (
    DEFAULT_HORIZON,
    DEFAULT_REPLICATES,
    DEFAULT_SIZES,
    Study,
    convergence_study,
    load_study,
)


class Results(Tables):
    """The results of a study: pandas frames, each read from the `folder` when first used."""

    def draw(self, file_format: str = "png") -> list[Path]:
        """Draw the folder's figures again, without simulating.

        Args:
            file_format: "png", "pdf" or "svg".

        Returns:
            The files that were written.
        """
        from experiments.figures.folders import draw_results

        return draw_results(self, file_format)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results that a study stored, with this release or an earlier one.

    Args:
        folder: the results folder of a finished study.

    Returns:
        `Results`, as from `run_study`.
    """
    return Results(Path(folder), finished_manifest(Path(folder)))


def run_study(
    study: Mapping[str, Any] | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    client: Any = None,
) -> Results:
    """Run a study file, or a mapping of the same shape, on local cores or a Dask `client`.

    `out` is the results folder; work already in it is kept. Without one, the results live in a
    temporary folder for as long as the returned object does, and no figure is drawn.
    """
    return _run(load_study(study, Reporter().notice), "study", out, workers, client)


def converge(
    sizes: Sequence[int] = DEFAULT_SIZES,
    replicates: int = DEFAULT_REPLICATES,
    horizon: float = DEFAULT_HORIZON,
    *,
    burn_in: float | None = None,
    seed: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    **model: Any,
) -> Results:
    """A study over n alone. `model` takes what a study's [model] does, such as rho or graphon."""
    study = convergence_study(sizes, replicates, horizon, burn_in, seed, model, Reporter().notice)
    return _run(study, "converge", out, workers, client)


def _run(
    study: Study, kind: str, out: str | os.PathLike[str] | None, workers: int | None, client: Any
) -> Results:
    reporter = Reporter()
    folder = Path(tempfile.mkdtemp(prefix="graphon-abm-") if out is None else out)
    try:
        runner.run(study, folder, reporter, kind=kind, workers=workers, client=client)
        results = load_results(folder)
    except BaseException:
        if out is None:
            shutil.rmtree(folder, ignore_errors=True)
        raise
    if out is None:
        weakref.finalize(results, shutil.rmtree, folder, ignore_errors=True)
    else:
        results.draw()
    for name, cause in results.failures.items():
        reporter.notice(f"the case {name} failed: {cause}")
    return results
