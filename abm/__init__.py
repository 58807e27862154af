"""Finite networks: sampling, the Mesa model, and the exact chain."""

from pkgutil import extend_path
from typing import TYPE_CHECKING

from meanfield.packaging import lazy_exports
from meanfield.version import __version__ as __version__

if TYPE_CHECKING:
    from abm.exact_chain import exact_law
    from abm.model.agents import Human, Machine, Player
    from abm.model.rewiring import RewiringModel
    from abm.model.stag_hunt import StagHuntModel
    from abm.networks.network import Network
    from abm.networks.sampling import sample_network

# A user's own folder of this name, with no __init__.py, stays importable beside ours.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "Human",
    "Machine",
    "Network",
    "Player",
    "RewiringModel",
    "StagHuntModel",
    "exact_law",
    "sample_network",
]

_MODULE_OF_NAME = {
    "Human": "model.agents",
    "Machine": "model.agents",
    "Network": "networks.network",
    "Player": "model.agents",
    "RewiringModel": "model.rewiring",
    "StagHuntModel": "model.stag_hunt",
    "exact_law": "exact_chain",
    "sample_network": "networks.sampling",
}
# Mesa and Numba take a second to import, so they wait until they are needed.
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(__name__, _MODULE_OF_NAME)
