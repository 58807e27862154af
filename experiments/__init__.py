"""Studies, comparisons and files, from Python; the command line is `graphon-abm`."""

from typing import TYPE_CHECKING

from meanfield.lazy import lazy_exports

if TYPE_CHECKING:
    from experiments.comparison import compare
    from experiments.graphon_file import read_graphon
    from experiments.studies.api import converge, run_study
    from experiments.studies.results import load_results

__all__ = ["compare", "converge", "load_results", "read_graphon", "run_study"]

_HOMES = {
    "compare": "comparison",
    "converge": "studies.api",
    "load_results": "studies.results",
    "read_graphon": "graphon_file",
    "run_study": "studies.api",
}
# Imported on first use, so that the command line starts at once.
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
