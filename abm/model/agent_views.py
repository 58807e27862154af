"""The base class that gives the model Mesa's agent objects, each made when first asked for."""

from collections.abc import Callable, Hashable
from typing import Any, cast

import mesa
import numpy as np

from abm.computer.memory import require_memory
from abm.model.agents import Human, Machine, Player
from abm.model.mesa_time import ModelOnClock
from abm.networks.network import Network
from meanfield import checks
from meanfield.checks import InputError
from meanfield.graphon import HUMAN, MACHINE

_BYTES_PER_AGENT_OBJECT = 800
_LARGEST_SEED = 2**128


class ModelWithAgentViews(ModelOnClock):
    """A Mesa model whose agents are views of its arrays.

    The state lives in the arrays, so a model of a million agents needs no object for any of them
    until the user asks for one.
    """

    human_class: type[Player] = Human
    machine_class: type[Player] = Machine
    other_class: type[Player] = Player
    _network: Network

    def __init__(self, rng: Any) -> None:
        if isinstance(rng, int | np.integer):
            rng = checks.whole("rng", rng, 0, _LARGEST_SEED)
        self._players: dict[int, Player] = {}
        self.has_patched_agent = False
        super().__init__(rng)

    @property
    def network(self) -> Network:
        """The agents' `Network`."""
        return self._network

    def agent(self, index: int) -> Player:
        """Get an agent by its place in the network.

        Args:
            index: from 0 to n − 1.

        Returns:
            The agent, which is made when it is first asked for.
        """
        if index not in self._players:
            if isinstance(index, str):
                raise InputError(f"an agent's index is a number; use agent_by_label({index!r})")
            index = checks.whole("an agent's index", index, 0, self.network.n - 1)
            type_name = self.network.block_types[self.network.blocks[index]]
            self._players[index] = self._class_of(type_name)(self, index)
            # Mesa 3.3 keeps a counter for each model in a global table, which would keep it alive.
            getattr(mesa.Agent, "_ids", {}).pop(self, None)
        return self._players[index]

    def agent_by_label(self, label: Hashable) -> Player:
        """Get an agent by the label of its node.

        Args:
            label: a node of the graph that the model was given.

        Returns:
            The agent.
        """
        return self.agent(self.network.index_of(label))

    @property
    def agents(self) -> "mesa.agent.AgentSet":
        """All agents, as a Mesa AgentSet. This makes an object for each."""
        self._make_all_agents()
        return super().agents

    @property
    def agents_by_type(self) -> "dict[type, mesa.agent.AgentSet]":
        """An AgentSet for each class of agent."""
        self._make_all_agents()
        return cast(dict[type, Any], super().agents_by_type)

    @property
    def agent_types(self) -> list[type]:
        """The classes of the agents."""
        return list(self.agents_by_type)

    def _reviser(self) -> Callable[[int], None]:
        """Return a function that makes the agent of an index revise."""
        self._make_all_agents()
        players = self._players
        return lambda index: players[index].revise()

    def _agent_classes(self) -> set[type[Player]]:
        """Return the agent classes of the types that occur in the network."""
        return {self._class_of(name) for name in set(self.network.block_types)}

    def _class_of(self, type_name: str) -> type[Player]:
        """Return the agent class that serves a type."""
        classes = {HUMAN: self.human_class, MACHINE: self.machine_class}
        return classes.get(type_name, self.other_class)

    def _make_all_agents(self) -> None:
        """Make the agent objects that do not exist yet, if there is memory for them."""
        if not hasattr(self, "_network"):  # the model is still being built
            return
        missing = self.network.n - len(self._players)
        if missing:
            require_memory(missing * _BYTES_PER_AGENT_OBJECT, f"{missing:,} agent objects")
            for index in range(self.network.n):
                self.agent(index)
