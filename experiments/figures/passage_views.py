"""The panels on how long runs take to reach a level of adoption (docs/tipping.md)."""

from typing import Any

import numpy as np

from experiments.figures.plot_parts import legend_entry
from experiments.figures.style import intervals
from experiments.figures.sweep_views import PanelLayout

_GREY = "0.3"
_FEWEST_SIZES_FITTED = 3


def plot_passage_share(axes: Any, table: Any, layout: PanelLayout) -> None:
    """Plot the share of runs that reached the level."""
    for rows, x, colour in layout.curves(axes, table):
        low, high = rows["passed_ci_low"], rows["passed_ci_high"]
        intervals(axes, x, rows["passed"], low, high, color=colour, fmt=f"o{layout.line_style}")
    axes.set(ylabel="share of runs that reached the level", ylim=(-0.04, 1.04))


def plot_median_passage(axes: Any, table: Any, layout: PanelLayout) -> None:
    """Plot the median time to reach the level, or a lower bound where too few runs did."""
    for rows, x, colour in layout.curves(axes, table):
        median = rows["passage_median"]
        low, high = rows["passage_median_ci_low"], rows["passage_median_ci_high"]
        bounded = np.isfinite(high)
        style = {"color": colour, "fmt": f"o{layout.line_style}"}
        intervals(axes, x[bounded], median[bounded], low[bounded], high[bounded], **style)
        axes.plot(x[~bounded], low[~bounded], "^", color=colour, markerfacecolor="white")
    legend_entry(axes, "median, 95% interval", "o-", color=_GREY, markersize=4)
    if not np.isfinite(table["passage_median_ci_high"]).all():
        legend_entry(axes, "too few passed: lower bound", "^", c=_GREY, mfc="white")
    axes.set_ylabel("time to reach the level")
    if table["passage_median_ci_low"].min() > 0:
        axes.set_yscale("log")


def plot_mean_passage(axes: Any, table: Any, layout: PanelLayout) -> None:
    """Plot the mean time to reach the level, with an exponential fit if it is drawn against n."""
    curves = []
    for rows, x, colour in layout.curves(axes, table):
        mean = rows["passage_mean"]
        low, high = rows["passage_mean_ci_low"], rows["passage_mean_ci_high"]
        for method, face in (("plain runs", colour), ("splitting", "white")):
            used = rows["passage_method"] == method
            style = {"color": colour, "markerfacecolor": face}
            intervals(axes, x[used], mean[used], low[used], high[used], **style)
        limit = rows["passage_mean_field"]
        axes.plot(x, limit.where(np.isfinite(limit)), ":" if len(rows) > 1 else "_", color=colour)
        curves.append((rows, x, colour))
    if layout.x == "n":
        # The fits come after all curves, so that the legend keeps each kind of entry together.
        for rows, x, colour in curves:
            _plot_exponential_fit(axes, rows, x, colour)
    for method, face in (("plain runs", _GREY), ("splitting", "white")):
        if (table["passage_method"] == method).any():
            legend_entry(axes, f"by {method}, 95% interval", "o", c=_GREY, mfc=face, ms=4)
    if np.isfinite(table["passage_mean_field"]).any():
        legend_entry(axes, "the mean field's own time", ":", color=_GREY)
    axes.set_ylabel("mean time to reach the level")
    if (table["passage_mean"] > 0).any():
        axes.set_yscale("log")


def _plot_exponential_fit(axes: Any, rows: Any, x: Any, colour: Any) -> None:
    """Fit and plot time ∝ exp(cn), if at enough sizes the mean field never reaches the level."""
    rows = rows[np.isinf(rows["passage_mean_field"]) & (rows["passage_mean"] > 0)]
    if len(rows) < _FEWEST_SIZES_FITTED:
        return
    # Small networks have not yet reached the exponential law.
    largest = rows.tail(max(len(rows) // 2, _FEWEST_SIZES_FITTED))
    fit = np.polyfit(largest["n"], np.log(largest["passage_mean"]), 1)
    label = rf"fit: $\propto e^{{{fit[0]:.3g}\,n}}$"
    axes.plot(x, np.exp(np.polyval(fit, x)), "--", c=colour, lw=1, label=label)
