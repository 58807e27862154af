"""Finite networks: sampling, the Mesa model, and the exact chain."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from abm.agents import Human, Machine, Player
    from abm.exact import exact_law
    from abm.model import StagHuntModel
    from abm.network import Network
    from abm.sampling import sample_network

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


def __getattr__(name: str) -> Any:
    # Mesa and Numba take a second to import, so they wait until they are needed.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
