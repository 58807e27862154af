"""Which figures a results folder gets."""

from pathlib import Path

from experiments.figures.bifurcation import draw_bifurcation
from experiments.figures.convergence import draw_convergence
from experiments.figures.sweeps import draw_sweep
from experiments.files import FIGURE_FORMATS
from experiments.studies.results import Results
from meanfield import checks


def draw_results(results: Results, file_format: str) -> list[Path]:
    suffix = checks.choice("format", file_format, FIGURE_FORMATS)
    if results.manifest["kind"] == "bifurcation":
        draw_bifurcation(path := results.folder / f"bifurcation.{suffix}", results)
    elif list(results.manifest["sweep"]) == ["n"]:
        draw_convergence(path := results.folder / f"convergence.{suffix}", results)
    else:
        return list(draw_sweep(results.folder / f"adoption.{suffix}", results))
    return [path]
