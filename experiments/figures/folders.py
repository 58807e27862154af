"""Which figures a results folder gets."""

import re
from pathlib import Path

from experiments.figures.bifurcation import draw_bifurcation
from experiments.figures.convergence import draw_convergence
from experiments.figures.frames import StudyFrames
from experiments.figures.sweeps import draw_sweep
from experiments.formats.files import FIGURE_FORMATS
from meanfield.internal import checks

_OURS = re.compile(rf"(convergence|bifurcation|adoption(-\d+)?)\.({'|'.join(FIGURE_FORMATS)})")


def draw_results(results: StudyFrames, file_format: str) -> list[Path]:
    """Figures in other formats are drawn again too, so that none outlives its numbers."""
    checks.choice("format", file_format, FIGURE_FORMATS)
    earlier = {path for path in results.folder.iterdir() if _OURS.fullmatch(path.name)}
    formats = {file_format} | {path.suffix[1:] for path in earlier}
    drawn = {suffix: _draw(results, suffix) for suffix in formats}
    for path in earlier.difference(*drawn.values()):
        path.unlink()
    return drawn[file_format]


def _draw(results: StudyFrames, suffix: str) -> list[Path]:
    if results.manifest["kind"] == "bifurcation":
        draw_bifurcation(path := results.folder / f"bifurcation.{suffix}", results)
    elif list(results.manifest["sweep"]) == ["n"]:
        draw_convergence(path := results.folder / f"convergence.{suffix}", results)
    else:
        return list(draw_sweep(results.folder / f"adoption.{suffix}", results))
    return [path]
