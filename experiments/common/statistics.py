"""Intervals across replicates, and power laws fitted to them."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, stdtrit

from meanfield.internal import Floats

FEWEST_POINTS = 3
# A point enters a fit if it is at least this many half-widths of its interval from zero.
_CLEAR_OF_NOISE = 2.0
_ROUNDING_ERROR = 1e-12
# The skewness term in the Edgeworth expansion of a two-sided t interval, at z = 1.96.
_EDGEWORTH = 1.96 * (1.96**4 + 2 * 1.96**2 - 3) / 18
_FEWEST_REPLICATES = 20


class Estimate(NamedTuple):
    """A mean with its 95% interval, which is NaN where there can be none."""

    mean: float
    low: float
    high: float


def estimate(values: Floats, skewness: float = 0.0) -> Estimate:
    """Student's interval, widened for values whose law is known to have this `skewness`."""
    mean, count = float(np.mean(values)), len(values)
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    critical = stdtrit(count - 1, 0.975) + _EDGEWORTH * skewness**2 / count
    half_width = float(critical * np.std(values, ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - half_width, mean + half_width)


def replicates_for(pilot: Floats, half_width: float, cap: int) -> int:
    """The fewest whose interval meets `half_width` 95 times in 100, judging by the pilot."""
    variance = float(np.var(pilot, ddof=1))

    def enough(count: int) -> bool:
        # The ratio of the later sample's variance to the pilot's has an F distribution.
        likely = variance * fdtri(count - 1, len(pilot) - 1, 0.95)
        return bool(stdtrit(count - 1, 0.975) ** 2 * likely / count <= half_width**2)

    counts = range(_FEWEST_REPLICATES, cap)
    return min(_FEWEST_REPLICATES + bisect_left(counts, True, key=enough), cap)


def fit_rate(n: Floats, values: Floats, half_widths: Floats) -> tuple[Estimate, int]:
    """The exponent of |values| ∝ n^rate, and the number of points clear enough to be used."""
    clear = np.abs(values) > np.maximum(_CLEAR_OF_NOISE * half_widths, _ROUNDING_ERROR)
    count = int(clear.sum())
    if count < FEWEST_POINTS:
        return Estimate(math.nan, math.nan, math.nan), count
    x, y = np.log(n[clear]), np.log(np.abs(values[clear]))
    weights = (1.96 * values[clear] / np.maximum(half_widths[clear], _ROUNDING_ERROR)) ** 2
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    slope = float(weights @ (x * y) / (weights @ x**2))
    # If the points scatter more than their errors allow, the scatter sets the interval.
    scatter = math.sqrt(weights @ (y - slope * x) ** 2 / (count - 2))
    reach = max(1.96, float(stdtrit(count - 2, 0.975)) * scatter) / math.sqrt(weights @ x**2)
    return Estimate(slope, slope - reach, slope + reach), count
