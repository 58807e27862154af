"""What the mean field says of one setting, gathered for reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

import meanfield
from abm.parameters.table import Parameters
from meanfield import BlockGraphon, InputError
from meanfield.internal import (
    Aim,
    Floats,
    Forecaster,
    Guarantee,
    Ints,
    MassResponse,
    Prediction,
    SteadyState,
    checks,
    expand,
    forecaster_for,
    has_shelf,
    same_state,
    with_realised_masses,
)

RARE_EXCURSIONS = "the interval may be too narrow, as runs make rare but far excursions"
HOW_LONG = "converge --passage LEVEL --splitting says how long a finite network stays there"
MIXED_STATES = (
    "the start leads to different steady states on different graphs, "
    "so J1 is an average that may be the state of none"
)
FIXED_ONLY = "it is worked out for fixed block sizes only, not for iid sampling"
_NUMBERS_AT_A_TIME = 4_000_000
_forecaster = lru_cache(maxsize=8)(forecaster_for)


@dataclass(frozen=True, eq=False)
class Limit:
    """The steady state that the start leads to, and all that were found."""

    reached: SteadyState
    states: tuple[SteadyState, ...]
    masses: Floats  # of the groups that a state's adoption lists
    shares: tuple[float, ...] = ()  # in a family: of the graphs whose start leads to each state

    @staticmethod
    def of(graphon: BlockGraphon, parameters: Parameters) -> "Limit":
        setting = (graphon, parameters.theta, parameters.initial)
        return Limit(
            meanfield.steady_state(*setting), meanfield.steady_states(*setting), graphon.masses
        )

    @staticmethod
    def between(corners: Sequence[SteadyState], masses: Floats) -> "Limit":
        """From the lowest state, the one reached and the highest; on a graph, no more are known."""
        low, reached, high = corners
        below, above = ([s] if abs(s.J1 - reached.J1) > 1e-5 else [] for s in (low, high))
        return Limit(reached, (*below, reached, *above), masses)

    def nearest(self, ends: Floats) -> Ints:
        """The index of the stable state nearest to each run's end, block by block."""
        targets, stable = (
            np.array([s.adoption for s in self.states]),
            [s.stable for s in self.states],
        )
        nearest = []
        for piece in np.array_split(ends, 1 + len(ends) * targets.size // _NUMBERS_AT_A_TIME):
            distance = (np.nan_to_num(piece[:, None] - targets) ** 2 * self.masses).sum(axis=2)
            nearest.append(np.where(stable, distance, np.inf).argmin(axis=1))
        return np.concatenate(nearest)

    @property
    def depends_on_graph(self) -> bool:
        """Whether the start leads to different states on different graphs of a family."""
        return sum(share > 0 for share in self.shares) > 1

    def records(self) -> list[dict[str, Any]]:
        reached = [share > 0 for share in self.shares] or [
            state is self.reached or same_state(state.adoption, self.reached.adoption)
            for state in self.states
        ]
        return [
            {"J1": state.J1, "adoption": state.adoption, "stable": state.stable, "reached": is_end}
            for state, is_end in zip(self.states, reached, strict=True)
        ]

    def notices(self, *, hint: bool = True) -> list[str]:
        if len(self.states) == 1:
            return []
        listed = ", ".join(f"{s.J1:.6f}{'' if s.stable else ' (unstable)'}" for s in self.states)
        if self.depends_on_graph:
            return [f"the family's first graphs have steady states near {listed}; {MIXED_STATES}"]
        text = f"there are several steady states, with J1 = {listed}; "
        text += f"J1 is given for the one that the start leads to, {self.reached.J1:.6f}"
        if not self.reached.stable:
            return [f"{text}, but a finite network falls off it"]
        return [f"{text}; {HOW_LONG}" if hint else text]


def _forecaster_of(graphon: BlockGraphon, parameters: Parameters) -> Forecaster:
    return _forecaster(graphon, parameters.theta, parameters.edge_scale, parameters.sampling)


def proven(graphon: BlockGraphon, n: int, parameters: Parameters) -> Guarantee:
    if parameters.sampling == "iid":
        return Guarantee(None, None, FIXED_ONLY)
    return meanfield.guarantee(graphon, n, parameters.theta, parameters.edge_scale)


def prediction(graphon: BlockGraphon, n: int, parameters: Parameters) -> Prediction:
    return _forecaster_of(graphon, parameters).predict(n)


def prediction_by_type(graphon: BlockGraphon, n: int, parameters: Parameters) -> Floats:
    """For an n at which `prediction` answers."""
    return _forecaster_of(graphon, parameters).by_type(n)


def excursion_doubt(graphon: BlockGraphon, n: int, parameters: Parameters, reach: float) -> str:
    """A note if the runs can have made only a few of the excursions that move the mean."""
    try:
        owed = _forecaster_of(graphon, parameters).accuracy.from_excursions(n)
    except InputError:
        return ""
    few = reach / 4 < owed < 3 * reach and has_shelf(graphon, parameters.theta)
    return RARE_EXCURSIONS if few else ""


def rounded_limit(graphon: BlockGraphon, n: int, parameters: Parameters) -> float:
    """J₁ at the block sizes that n agents have, on average."""
    actual = graphon if parameters.sampling == "iid" else with_realised_masses(graphon, n)
    return meanfield.steady_state(actual, parameters.theta, parameters.initial).J1


def size_advice(graphon: BlockGraphon, parameters: Parameters, tolerance: float) -> dict[str, Any]:
    """The 1/n terms and how large n must be, or else the reason why they are unknown."""
    tolerance = checks.tolerance(tolerance)
    names = ("bias", "variance", "block_bias", "block_variance", "n_for_bias", "n_for_snapshot")
    unknown = {"tolerance": tolerance, **dict.fromkeys(names)}
    setting = (parameters.theta, parameters.edge_scale)
    try:
        terms = meanfield.finite_size(graphon, *setting)
        if parameters.sampling == "iid":
            drawn = MassResponse(expand(graphon, *setting))
            both = {
                "bias": terms.bias + drawn.bias[0],
                "variance": terms.variance + drawn.variance[0],
            }
            return unknown | both | {"reason": FIXED_ONLY}
        sizes = meanfield.required_size(graphon, tolerance, *setting)
    except InputError as error:
        return unknown | {"reason": str(error)}
    needed = {"n_for_bias": sizes.bias, "n_for_snapshot": sizes.snapshot}
    return unknown | vars(terms) | needed | {"reason": sizes.reason}


def worst_off(graphon: BlockGraphon, state: SteadyState, theta: float) -> int:
    """The block that plays the potential's maximiser least."""
    success = Aim.at(theta).share(state.adoption)
    return int(np.where(graphon.masses > 0, success, np.inf).argmin())
