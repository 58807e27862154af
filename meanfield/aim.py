"""Which action a design, a wiring or a placement should favour (docs/model.md, Designs).

The aim is the action that maximises the game's potential: stag up to θ = ½, and hare above.
"""

from enum import Enum
from typing import TypeVar

from meanfield.checks import Floats

Shares = TypeVar("Shares", float, Floats)


class Aim(Enum):
    """The action to favour. Its value is the sign with which adoption of stag counts as a gain."""

    STAG = 1
    HARE = -1

    @staticmethod
    def at(theta: float) -> "Aim":
        """Return the aim at this common θ."""
        return Aim.HARE if theta > 0.5 else Aim.STAG

    @staticmethod
    def of_objective(objective: str) -> "Aim":
        """Return the aim that a result's `objective` names."""
        return Aim.HARE if objective == Aim.HARE.objective else Aim.STAG

    @property
    def sign(self) -> int:
        """The factor that turns a rise in adoption into a gain."""
        return self.value

    @property
    def action(self) -> str:
        """The action's name."""
        return self.name.lower()

    @property
    def objective(self) -> str:
        """The quantity to maximise, as results name it."""
        return "J1" if self is Aim.STAG else "1 - J1"

    def share(self, on_stag: Shares) -> Shares:
        """Return the share that plays this action, given the share that plays stag."""
        return on_stag if self is Aim.STAG else 1 - on_stag
