"""Small steps that several figures share: legend entries, error bars, and choosing what to show."""

from typing import Any

import numpy as np

from experiments.figures.style import intervals
from meanfield.internal import Ints

# A smaller distance is rounding error, which would stretch a logarithmic axis.
NEGLIGIBLE = 1e-12


def legend_entry(axes: Any, label: str, line_format: str = "", **style: Any) -> None:
    """Add an entry to the legend, by plotting a line that has no points."""
    axes.plot([], [], line_format, label=label, **style)


def mean_intervals(axes: Any, x: Any, rows: Any, baseline: Any = 0, **style: Any) -> None:
    """Plot the `mean` of the rows, less the baseline, with bars from `ci_low` to `ci_high`."""
    low = rows["ci_low"] - baseline
    high = rows["ci_high"] - baseline
    intervals(axes, x, rows["mean"] - baseline, low, high, **style)


def distances_from_limit(rows: Any) -> tuple[Any, Any]:
    """Return the distances between mean and limit that exceed the noise, and bounds on the rest.

    The first is a table for `mean_intervals`, of only those rows whose distance is clear. The
    second has an upper bound for each row, which is NaN if the distance is clear or negligible.
    """
    distance = rows["gap"].abs()
    half_width = (rows["ci_high"] - rows["ci_low"]) / 2
    low, high = distance - half_width, distance + half_width
    within_noise = distance <= half_width  # False for one replicate, whose half-width is NaN
    clear = (distance > NEGLIGIBLE) & ~within_noise
    clear_rows = rows.assign(mean=distance, ci_low=low, ci_high=high)[clear]
    return clear_rows, high.where(~clear & (high > NEGLIGIBLE))


def predicted_distance(rows: Any) -> Any:
    """Return the predicted distance between mean and limit, or NaN where it is negligible."""
    distance = (rows["predicted"] - rows["J1"]).abs()
    return distance.where(distance > NEGLIGIBLE)


def spread_indices(count: int, most: int) -> Ints:
    """Return at `most` so many of the indices below `count`, evenly spaced from first to last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def facet_groups(summary: Any, facets: list[str]) -> list[tuple[Any, Any]]:
    """Return each combination of values of the parameters named in `facets`, with its rows."""
    if not facets:
        return [((), summary)]
    return list(summary.groupby(facets, sort=False))
