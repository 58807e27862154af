"""The agents: thin views of the model's arrays, carrying the revision rule."""

import math
from collections.abc import Hashable
from functools import cached_property
from itertools import product
from typing import Any, Protocol, cast

import mesa
import numpy as np

from abm.kernels.layout import Array
from abm.networks.network import Network
from meanfield.behaviour import LOOKALIKES, TRAIT_DEFAULTS, Trait, checked_trait, trait_as_written
from meanfield.checks import InputError
from meanfield.feedback import warn
from meanfield.graphon import HUMAN, MACHINE


class AgentHost(Protocol):
    """What an agent needs of its model. `StagHuntModel` offers all of it, and more."""

    rng: np.random.Generator
    has_patched_agent: bool

    @property
    def network(self) -> Network:
        """The agents and their links."""

    @property
    def actions(self) -> Array:
        """Every agent's present action."""

    @property
    def theta(self) -> float:
        """The common θ."""

    def agent(self, index: int) -> "Player":
        """Return the agent at this place in the network."""


class Player(mesa.Agent):
    """An agent whose clock rings once a time unit on average.

    A subclass may set `own_theta`, `clock_rate` or `always` ("stag" or "hare"), and still runs at
    compiled speed. Override `revise` for any other rule. The model makes its agents; get one with
    `model.agent`.

    Args:
        model: the `StagHuntModel` that it belongs to.
        index: its place in the network, from 0.
    """

    def __init__(self, model: AgentHost, index: int) -> None:
        super().__init__(model)
        self.index = index
        self.unique_id = index + 1

    @property
    def action(self) -> int:
        """1 for stag, 0 for hare."""
        return int(self.model.actions[self.index])

    @action.setter
    def action(self, value: int) -> None:
        if value not in (0, 1):
            raise InputError(f"an action is 0 or 1, not {value!r}")
        self.model.actions[self.index] = value

    @cached_property
    def label(self) -> Hashable:
        """The label of its node in the network."""
        return cast(Hashable, self.model.network.nodes[self.index])

    @property
    def beta(self) -> float:
        """Its rationality."""
        return float(self.model.network.block_beta[self.model.network.blocks[self.index]])

    @cached_property
    def own_theta(self) -> float | None:
        """Its θ, or None if it has the model's."""
        return cast(float | None, self._trait("own_theta"))

    @cached_property
    def clock_rate(self) -> float:
        """How often it revises in a time unit, on average."""
        return cast(float, self._trait("clock_rate"))

    @cached_property
    def always(self) -> str | None:
        """The action that it is committed to, "stag" or "hare"; or None."""
        return cast(str | None, self._trait("always"))

    def _trait(self, name: str) -> float | str | None:
        network = self.model.network
        return trait_as_written(name, getattr(network.behaviour, name)[network.blocks[self.index]])

    @property
    def neighbours(self) -> list["Player"]:
        """The agents that it is linked to."""
        return [self.model.agent(j) for j in self.model.network.neighbours(self.index).tolist()]

    @property
    def incentive(self) -> float:
        """How much more stag pays than hare, against the neighbours' present actions."""
        network = self.model.network
        if type(self).neighbours is _RULE["neighbours"]:
            theirs = self.model.actions[network.neighbours(self.index)]
        else:
            theirs = np.array([other.action for other in self.neighbours])
        theta = self.model.theta if (own := self._trait("own_theta")) is None else float(own)
        return float((int(theirs.sum()) - theta * len(theirs)) / network.payoff_scale)

    def revise(self) -> None:
        """The logit rule: play 1 with probability σ(β × incentive)."""
        chance = 0.5 + 0.5 * math.tanh(0.5 * self.beta * self.incentive)
        if self._trait("always") is None:
            self.action = int(self.model.rng.random() < chance)

    def remove(self) -> None:
        """Refuse to leave, since the network is fixed."""
        raise NotImplementedError("the network is fixed, so agents cannot be removed")

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "revise":
            self.model.has_patched_agent = True
        elif name == "step":
            warn_of_idle_step("an agent")
        elif (name in LOOKALIKES or name in TRAIT_DEFAULTS) and not _reads(type(self), name):
            warn(
                f"assigning {name} to an agent does nothing; set {LOOKALIKES.get(name, name)} on "
                "its class, or on its node before the model is built"
            )
        super().__setattr__(name, value)


class Human(Player):
    """A `Player` of the type "human".

    Args:
        model: the `StagHuntModel` that it belongs to.
        index: its place in the network, from 0.
    """


class Machine(Player):
    """A `Player` of the type "machine".

    Args:
        model: the `StagHuntModel` that it belongs to.
        index: its place in the network, from 0.
    """


_RULE = {
    name: vars(Player)[name] for name in ("revise", "incentive", "beta", "action", "neighbours")
}


def follows_logit_rule(agent_class: type) -> bool:
    """Whether the compiled kernels do exactly what this class's agents would."""
    return all(getattr(agent_class, name, None) is part for name, part in _RULE.items())


def declared_traits(model_class: Any) -> list[Trait]:
    """What a model's agent classes say of their own θ, clock and commitment."""
    classes = {
        HUMAN: model_class.human_class,
        MACHINE: model_class.machine_class,
        None: model_class.other_class,
    }
    traits = []
    for (of, owner), name in product(classes.items(), TRAIT_DEFAULTS):
        value, origin = getattr(owner, name, None), f"{owner.__name__}.{name}"
        if value is not None and value is not vars(Player)[name]:
            try:
                checked = checked_trait(name, value, origin)
            except InputError:
                if _reads(owner, name):  # a rule of the user's has its own use for this name
                    continue
                raise
            traits.append(Trait(name, checked, origin, of, (HUMAN, MACHINE)))
    return traits


def warn_of_idle_parts(agent_class: Any) -> None:
    if agent_class.step is not mesa.Agent.step:
        warn_of_idle_step(agent_class.__name__)
    for name, meant in LOOKALIKES.items():
        if hasattr(agent_class, name) and not _reads(agent_class, name):
            warn(f"{agent_class.__name__}.{name} does nothing; call it {meant} if it should")


def _reads(agent_class: type, name: str) -> bool:
    """Whether a changed rule may use an attribute of this name."""
    own = (owner for owner in agent_class.__mro__ if owner not in Player.__mro__)
    parts = (getattr(part, "fget", part) for owner in own for part in vars(owner).values())
    return not follows_logit_rule(agent_class) and any(
        name in part.__code__.co_names for part in parts if hasattr(part, "__code__")
    )


def warn_of_idle_step(owner: str) -> None:
    warn(
        f"{owner} has a step() of its own, which runs only if you call it: when an agent's clock "
        "rings, the model calls its revise()"
    )
