"""Finite networks: sampling, the Mesa model, and the exact chain."""

from pkgutil import extend_path
from typing import TYPE_CHECKING

from meanfield.packaging import lazy_exports
from meanfield.version import __version__ as __version__

if TYPE_CHECKING:
    from abm.agents import Human, Machine, Player
    from abm.exact import exact_law
    from abm.model import StagHuntModel
    from abm.network import Network
    from abm.sampling import sample_network

# A user's own folder of this name, with no __init__.py, stays importable beside ours.
__path__ = extend_path(__path__, __name__)

__all__ = ["Human", "Machine", "Network", "Player", "StagHuntModel", "exact_law", "sample_network"]

_HOMES = {
    "Human": "agents",
    "Machine": "agents",
    "Network": "network",
    "Player": "agents",
    "StagHuntModel": "model",
    "exact_law": "exact",
    "sample_network": "sampling",
}
# Mesa and Numba take a second to import, so they wait until they are needed.
if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_exports(__name__, _HOMES)
