"""How a model starts: by chance in each block, or agent by agent."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from abm.kernels.layout import Array, Start
from abm.networks.network import Network
from abm.parameters.checking import checked_value
from abm.runs.compiled import random_start, tossed_actions
from abm.runs.starting_shares import shares_by_block
from meanfield import checks, defaults
from meanfield.checks import Floats, InputError


class ModelStart:
    """A model's `initial`, and the `actions` that it last set out from."""

    def __init__(self, network: Network, initial: Any, key: int) -> None:
        self.by_label = isinstance(initial, Mapping | set | frozenset)
        if self.by_label:
            self.shares = _by_label(network, initial)
        elif _is_by_type(network, initial):
            self.shares = shares_by_block(network, checked_value("initial", initial))
        else:
            self.shares = checks.initial_shares(initial, len(network.block_beta))
        self.written = False
        self.actions = tossed_actions(network, self.for_runs(), key)

    def adopt(self, actions: Array) -> bool:
        """Take actions that the user wrote as the start. Returns whether there were any."""
        if np.array_equal(actions, self.actions):
            return False
        self.actions, self.written = actions.copy(), True
        return True

    def for_runs(self) -> Start:
        shares = self.actions if self.written else self.shares
        return random_start(shares, by_agent=self.written or self.by_label)


def keep_commitments(network: Network, actions: Array) -> None:
    if network.behaviour.committed.any():
        always = network.behaviour.always[network.blocks]
        actions[:] = np.where(np.isnan(always), actions, always)


def checked_actions(actions: ArrayLike, n: int) -> Array:
    values = np.asarray(actions)
    if values.shape not in ((), (n,)) or not np.isin(values, (0, 1)).all():
        raise InputError(f"actions must be 0 or 1: one value, or one for each of the {n:,} agents")
    return values


def _is_by_type(network: Network, initial: Any) -> bool:
    """Tell whether `initial` must be meant by type, as it does not fit the graph's blocks."""
    is_list = isinstance(initial, list | tuple | np.ndarray) and np.ndim(initial) == 1
    return network.graphon is None and is_list and len(initial) not in (1, len(network.block_types))


def _by_label(network: Network, initial: Any) -> Floats:
    is_mapping = isinstance(initial, Mapping)
    shares = np.full(network.n, defaults.INITIAL if is_mapping else 0.0)
    for label in initial:
        chance = initial[label] if is_mapping else 1
        chance = float(chance) if isinstance(chance, bool | np.bool_) else chance
        shares[network.index_of(label)] = checks.share(f"initial[{label!r}]", chance)
    return shares
