"""What theory says of n agents sampled from a graphon, in the form that reports need.

The mathematics is in `meanfield`. The functions here pass it the parameters that it depends on.
"""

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
    MassResponse,
    Prediction,
    SteadyState,
    checks,
    expand,
    forecaster_for,
    has_plateau,
    with_realised_masses,
)

RARE_EXCURSIONS = "the interval may be too narrow, as runs make rare but far excursions"
FIXED_ONLY = "it is worked out for fixed block sizes only, not for iid sampling"
_SIZE_ADVICE_FIGURES = (
    "bias",
    "variance",
    "block_bias",
    "block_variance",
    "n_for_bias",
    "n_for_snapshot",
)
# One forecaster serves every n, so the cases of a study share it.
_cached_forecaster = lru_cache(maxsize=8)(forecaster_for)


def _forecaster_of(graphon: BlockGraphon, parameters: Parameters) -> Forecaster:
    return _cached_forecaster(graphon, parameters.theta, parameters.edge_scale, parameters.sampling)


def proven(graphon: BlockGraphon, n: int, parameters: Parameters) -> Guarantee:
    """Return the proven interval for the mean adoption, or the reason why there is none.

    See docs/guarantees.md, "Over graphs sampled from a graphon".
    """
    if parameters.sampling == "iid":
        return Guarantee(None, None, FIXED_ONLY)
    return meanfield.guarantee(graphon, n, parameters.theta, parameters.edge_scale)


def prediction(graphon: BlockGraphon, n: int, parameters: Parameters) -> Prediction:
    """Return the prediction J₁ + c/n of docs/finite-size.md, "The correction"."""
    return _forecaster_of(graphon, parameters).predict(n)


def prediction_by_type(graphon: BlockGraphon, n: int, parameters: Parameters) -> Floats:
    """Return each type's predicted adoption, for an n at which `prediction` gives a mean."""
    return _forecaster_of(graphon, parameters).by_type(n)


def excursion_doubt(
    graphon: BlockGraphon, n: int, parameters: Parameters, half_width: float
) -> str:
    """Return a note if the runs can have made only a few of the excursions that move the mean.

    That is so if the effect of the excursions is about as large as the `half_width` of the measured
    interval. A much smaller effect is harmless, and a much larger one has been seen many times.
    """
    try:
        effect = _forecaster_of(graphon, parameters).accuracy.from_excursions(n)
    except InputError:
        return ""
    if half_width / 4 < effect < 3 * half_width and has_plateau(graphon, parameters.theta):
        return RARE_EXCURSIONS
    return ""


def rounded_limit(graphon: BlockGraphon, n: int, parameters: Parameters) -> float:
    """Return J₁ at the block sizes that n agents have on average."""
    actual = graphon if parameters.sampling == "iid" else with_realised_masses(graphon, n)
    return meanfield.steady_state(actual, parameters.theta, parameters.initial).J1


def size_advice(graphon: BlockGraphon, parameters: Parameters, tolerance: float) -> dict[str, Any]:
    """Return the 1/n terms, and how large n must be to come within the tolerance of J₁.

    A figure that is unknown is None, and the entry "reason" says why. See docs/finite-size.md,
    "The correction" and "Independent types".
    """
    tolerance = checks.tolerance(tolerance)
    unknown = {"tolerance": tolerance, **dict.fromkeys(_SIZE_ADVICE_FIGURES)}
    theta, edge_scale = parameters.theta, parameters.edge_scale
    try:
        terms = meanfield.finite_size(graphon, theta, edge_scale)
        if parameters.sampling == "iid":
            from_block_sizes = MassResponse(expand(graphon, theta, edge_scale))
            return unknown | {
                "bias": terms.bias + from_block_sizes.bias[0],
                "variance": terms.variance + from_block_sizes.variance[0],
                "reason": FIXED_ONLY,
            }
        sizes = meanfield.required_size(graphon, tolerance, theta, edge_scale)
    except InputError as error:
        return unknown | {"reason": str(error)}
    required = {"n_for_bias": sizes.bias, "n_for_snapshot": sizes.snapshot}
    return unknown | vars(terms) | required | {"reason": sizes.reason}


def worst_off(graphon: BlockGraphon, state: SteadyState, theta: float) -> int:
    """Return the block that least often plays the action that maximises the potential."""
    success = Aim.at(theta).share(state.adoption)
    return int(np.where(graphon.masses > 0, success, np.inf).argmin())
