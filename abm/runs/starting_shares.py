"""Each agent's chance of starting on stag, from the parameter `initial`."""

import numpy as np

from abm.networks.network import Network
from meanfield.checks import Floats, InputError
from meanfield.graphon import types_in_order


def shares_by_block(network: Network, initial: float | tuple[float, ...]) -> Floats:
    """Return each block's chance, from one share for all agents or from one per type."""
    if not isinstance(initial, tuple):
        return np.full(len(network.block_types), initial)
    names = types_in_order(network.block_types)
    if len(initial) != len(names):
        raise InputError(f"initial needs one share, or one for each of {', '.join(names)}")
    return np.array([initial[names.index(name)] for name in network.block_types])


def shares_by_agent(network: Network, initial: float | tuple[float, ...]) -> float | Floats:
    """Return each agent's chance, or just the one share if all agents have it."""
    return (
        shares_by_block(network, initial)[network.blocks] if isinstance(initial, tuple) else initial
    )
