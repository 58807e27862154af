"""Studies, comparisons and files, from Python; the command line is `graphon-abm`."""

from pkgutil import extend_path
from typing import TYPE_CHECKING

from meanfield import __version__ as __version__
from meanfield.internal import lazy_exports

if TYPE_CHECKING:
    from experiments.api import converge, load_results, run_study
    from experiments.comparing.compare import compare
    from experiments.formats.graphon_file import read_graphon, write_graphon
    from experiments.formats.networks.loading import read_network
    from experiments.wiring.wire import wire

# A user's own folder of this name, with no __init__.py, stays importable beside ours.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "compare",
    "converge",
    "load_results",
    "read_graphon",
    "read_network",
    "run_study",
    "wire",
    "write_graphon",
]

_MODULE_OF_NAME = {
    "compare": "comparing.compare",
    "converge": "api",
    "load_results": "api",
    "read_graphon": "formats.graphon_file",
    "read_network": "formats.networks.loading",
    "run_study": "api",
    "wire": "wiring.wire",
    "write_graphon": "formats.graphon_file",
}
# Imported on first use, so that the command line starts at once.
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(__name__, _MODULE_OF_NAME)
