"""Studies, comparisons and files, from Python; the command line is `graphon-abm`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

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


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts at once.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
