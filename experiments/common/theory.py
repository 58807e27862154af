"""What the mean field says of one setting, gathered for reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import meanfield
from experiments.common.parameters import Parameters
from meanfield import BlockGraphon, InputError
from meanfield.internal import (
    LONGEST_BURN_IN,
    Prediction,
    SteadyState,
    burn_in_time,
    checks,
    realised,
    same_state,
)

# A burn-in that leaves more than this, in units of 1/n, is too short.
TOLERATED_LEFTOVER = 1e-2
_NO_IID_THEORY = "the 1/n theory is for fixed block sizes, not iid sampling"


@dataclass(frozen=True, eq=False)
class Limit:
    """The steady state that the start leads to, and all that were found."""

    reached: SteadyState
    states: tuple[SteadyState, ...]

    @staticmethod
    def of(graphon: BlockGraphon, parameters: Parameters) -> "Limit":
        setting = (graphon, parameters.theta, parameters.initial)
        return Limit(meanfield.steady_state(*setting), meanfield.steady_states(*setting))

    def records(self) -> list[dict[str, Any]]:
        return [
            {
                "J1": state.J1,
                "adoption": state.adoption,
                "stable": state.stable,
                "reached": same_state(state.adoption, self.reached.adoption),
            }
            for state in self.states
        ]

    def notices(self) -> list[str]:
        if len(self.states) == 1:
            return []
        listed = ", ".join(f"{s.J1:.6f}{'' if s.stable else ' (unstable)'}" for s in self.states)
        text = f"there are several steady states, with J1 = {listed}; "
        text += f"J1 is given for the one that the start leads to, {self.reached.J1:.6f}"
        return [text if self.reached.stable else f"{text}, but a finite network falls off it"]


def prediction(graphon: BlockGraphon, n: int, parameters: Parameters) -> Prediction:
    if parameters.sampling == "iid":
        return Prediction(None, None, _NO_IID_THEORY)
    return meanfield.predict(graphon, n, parameters.theta, parameters.edge_scale)


def rounded_limit(graphon: BlockGraphon, n: int, parameters: Parameters) -> float:
    """J₁ at the block sizes that n agents have, on average."""
    actual = graphon if parameters.sampling == "iid" else realised(graphon, n)
    return meanfield.steady_state(actual, parameters.theta, parameters.initial).J1


def choose_burn_in(
    graphon: BlockGraphon, n: int, parameters: Parameters, given: float | None
) -> tuple[float, str]:
    """The burn-in, and a warning if it is too short."""
    setting = (graphon, n, parameters.theta, parameters.initial)
    if given is None:
        burn_in = burn_in_time(*setting)
        if burn_in < LONGEST_BURN_IN:
            return burn_in, ""
        return burn_in, f"relaxation is so slow that the burn-in was capped at {burn_in:g}"
    if given >= burn_in_time(*setting, TOLERATED_LEFTOVER):
        return given, ""
    return given, short_burn_in(given, burn_in_time(*setting))


def short_burn_in(given: float, advised: float) -> str:
    return f"a burn-in of {given:g} is too short to forget the start; {advised:g} would do"


def size_advice(graphon: BlockGraphon, parameters: Parameters, tolerance: float) -> dict[str, Any]:
    """The 1/n terms and how large n must be, or else the reason why they are unknown."""
    tolerance = checks.tolerance(tolerance)
    names = ("bias", "variance", "block_bias", "block_variance", "n_for_bias", "n_for_snapshot")
    unknown = {"tolerance": tolerance, **dict.fromkeys(names)}
    if parameters.sampling == "iid":
        return unknown | {"reason": _NO_IID_THEORY}
    setting = (parameters.theta, parameters.edge_scale)
    try:
        terms = meanfield.finite_size(graphon, *setting)
        sizes = meanfield.required_size(graphon, tolerance, *setting)
    except InputError as error:
        return unknown | {"reason": str(error)}
    needed = {"n_for_bias": sizes.bias, "n_for_snapshot": sizes.snapshot}
    return unknown | vars(terms) | needed | {"reason": ""}


def worst_off(graphon: BlockGraphon, state: SteadyState, theta: float) -> int:
    """The block that plays the potential's maximiser least."""
    success = state.adoption if theta <= 0.5 else 1 - state.adoption
    return int(np.where(graphon.masses > 0, success, np.inf).argmin())
