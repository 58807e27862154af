"""The agents: thin views of the model's arrays, carrying the revision rule."""

import math
from typing import TYPE_CHECKING, Any

import mesa

if TYPE_CHECKING:
    from abm.model import StagHuntModel


class Player(mesa.Agent):
    """An agent whose clock rings at rate 1. Override `revise` to change what it does then."""

    def __init__(self, model: "StagHuntModel", index: int) -> None:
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
            raise ValueError(f"an action is 0 or 1, not {value!r}")
        self.model.actions[self.index] = value

    @property
    def beta(self) -> float:
        return float(self.model.network.block_beta[self.model.network.blocks[self.index]])

    @property
    def neighbours(self) -> list["Player"]:
        return [self.model.agent(j) for j in self.model.network.neighbours(self.index).tolist()]

    @property
    def incentive(self) -> float:
        """How much more stag pays than hare, against the neighbours' present actions."""
        network = self.model.network
        theirs = self.model.actions[network.neighbours(self.index)]
        return float((int(theirs.sum()) - self.model.theta * len(theirs)) / network.payoff_scale)

    def revise(self) -> None:
        """The logit rule: play 1 with probability σ(β × incentive)."""
        chance = 0.5 + 0.5 * math.tanh(0.5 * self.beta * self.incentive)
        self.action = int(self.model.rng.random() < chance)

    def remove(self) -> None:
        raise NotImplementedError("the network is fixed, so agents cannot be removed")

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "revise":
            self.model.has_patched_agent = True
        super().__setattr__(name, value)


class Human(Player):
    """An agent of the type "human"."""


class Machine(Player):
    """An agent of the type "machine"."""


_RULE = {name: vars(Player)[name] for name in ("revise", "incentive", "beta", "action")}


def follows_logit_rule(agent_class: type) -> bool:
    """Whether the compiled kernels do exactly what this class's agents would."""
    return all(getattr(agent_class, name, None) is part for name, part in _RULE.items())
