"""Intervals across replicates, and power laws fitted to them."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, fdtri, stdtrit

from meanfield.internal import Floats

PLAIN, CONTROLLED = "plain", "control-variate"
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


UNMEASURED = Estimate(math.nan, math.nan, math.nan)


def estimate(values: Floats, skewness: float = 0.0) -> Estimate:
    """Student's interval, widened for values whose law is known to have this `skewness`."""
    mean, count = float(np.mean(values)), len(values)
    if count < 2:
        return Estimate(mean, math.nan, math.nan)
    critical = stdtrit(count - 1, 0.975) + _EDGEWORTH * skewness**2 / count
    half_width = float(critical * np.std(values, ddof=1) / math.sqrt(count))
    return Estimate(mean, mean - half_width, mean + half_width)


def estimate_share(values: Floats, skewness: float = 0.0, least: float = 0.0) -> Estimate:
    """The same for a share, which cannot lie outside [0, 1], with a half-width of at `least`."""
    mean, low, high = estimate(values, skewness)
    if high - mean < least:
        low, high = mean - least, mean + least
    return Estimate(*np.clip([mean, low, high], 0, 1).tolist())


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
        return UNMEASURED, count
    x, y = np.log(n[clear]), np.log(np.abs(values[clear]))
    weights = (1.96 * values[clear] / np.maximum(half_widths[clear], _ROUNDING_ERROR)) ** 2
    x, y = x - np.average(x, weights=weights), y - np.average(y, weights=weights)
    slope = float(weights @ (x * y) / (weights @ x**2))
    # If the points scatter more than their errors allow, the scatter sets the interval.
    scatter = math.sqrt(weights @ (y - slope * x) ** 2 / (count - 2))
    reach = max(1.96, float(stdtrit(count - 2, 0.975)) * scatter) / math.sqrt(weights @ x**2)
    return Estimate(slope, slope - reach, slope + reach), count


def estimate_chance(successes: int, trials: int) -> Estimate:
    """With Clopper and Pearson's interval, which also holds when all or none succeed."""
    failures = trials - successes
    low = betaincinv(successes, failures + 1, 0.025) if successes else 0.0
    high = betaincinv(successes + 1, failures, 0.975) if failures else 1.0
    return Estimate(successes / trials, float(low), float(high))


def estimate_median(times: Floats, cut_off: float) -> Estimate:
    """From order statistics, where NaN stands for a time beyond the `cut_off`.

    A median beyond the cut-off is NaN, and an upper bound beyond it is infinite.
    """
    ordered, count = np.sort(np.where(np.isnan(times), np.inf, times)), len(times)
    outside = bisect_left(range(count), True, key=lambda k: bool(bdtr(k, count, 0.5) > 0.025))
    low, high = (ordered[outside - 1], ordered[-outside]) if outside else (0.0, math.inf)
    median = float(np.median(ordered))
    return Estimate(median if median < math.inf else math.nan, min(low, cut_off), high)
