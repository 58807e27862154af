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
from meanfield.graphon import types_in_order


class ModelStart:
    """The start of a model's run and of its replicates.

    Attributes:
        by_label: whether `initial` named nodes.
        shares: the chances of starting on stag: per agent if `by_label`, and otherwise per block.
        actions: the actions at time 0.
        written: whether the user wrote those actions, so that they replace the `shares`.
    """

    def __init__(self, network: Network, initial: Any, key: int) -> None:
        self.by_label = isinstance(initial, Mapping | set | frozenset)
        if self.by_label:
            self.shares = _chances_by_label(network, initial)
        elif _is_by_type(network, initial):
            self.shares = shares_by_block(network, checked_value("initial", initial))
        else:
            self.shares = checks.initial_shares(initial, len(network.block_beta))
        self.written = False
        self.actions = tossed_actions(network, self.for_runs(), key)

    def adopt(self, actions: Array) -> bool:
        """Make these actions the start if they differ from it, and return whether they did."""
        if np.array_equal(actions, self.actions):
            return False
        self.actions = actions.copy()
        self.written = True
        return True

    def for_runs(self) -> Start:
        """Return the start in the form that the compiled engine takes."""
        shares = self.actions if self.written else self.shares
        return random_start(shares, by_agent=self.written or self.by_label)


def keep_commitments(network: Network, actions: Array) -> None:
    """Set each committed agent's entry of `actions` to the action that it always plays."""
    if network.behaviour.committed.any():
        always = network.behaviour.always[network.blocks]
        actions[:] = np.where(np.isnan(always), actions, always)


def checked_actions(actions: ArrayLike, n: int) -> Array:
    """Return `actions` as an array of 0s and 1s, which holds one value or one per agent."""
    values = np.asarray(actions)
    if values.shape not in ((), (n,)) or not np.isin(values, (0, 1)).all():
        raise InputError(f"actions must be 0 or 1: one value, or one for each of the {n:,} agents")
    return values


def _is_by_type(network: Network, initial: Any) -> bool:
    """Return whether `initial` must be meant by type, as it does not fit the network's blocks."""
    is_list = isinstance(initial, list | tuple | np.ndarray) and np.ndim(initial) == 1
    if not is_list or len(initial) in (1, len(network.block_types)):
        return False
    return network.graphon is None or len(initial) == len(types_in_order(network.block_types))


def _chances_by_label(network: Network, initial: Any) -> Floats:
    """Return each agent's chance of starting on stag, from a mapping or a set of node labels.

    A node that a mapping leaves out tosses a fair coin. One that a set leaves out starts on hare.
    """
    is_mapping = isinstance(initial, Mapping)
    shares = np.full(network.n, defaults.INITIAL if is_mapping else 0.0)
    for label in initial:
        chance = initial[label] if is_mapping else 1
        if isinstance(chance, bool | np.bool_):
            chance = float(chance)
        shares[network.index_of(label)] = checks.share(f"initial[{label!r}]", chance)
    return shares
