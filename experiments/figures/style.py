"""The look that all figures share, and saving them."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any
from warnings import catch_warnings, filterwarnings

import matplotlib
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from abm.parameters.table import TABLE
from experiments.figures.frames import ONE_DRAW_FOOTNOTE, ONE_DRAW_ONLY
from experiments.formats.files import replacing
from experiments.formats.value_labels import rounded
from meanfield.internal import HUMAN, MACHINE

PALETTE = sns.color_palette("colorblind")
SIMULATED, THEORY, LIMIT = PALETTE[0], PALETTE[3], "0.15"
TYPE_COLOURS = {HUMAN: PALETTE[1], MACHINE: PALETTE[0]}
_captured: ContextVar[list[Figure] | None] = ContextVar("captured", default=None)


class _NotebookFigure(Figure):
    """Shows itself in a notebook, whether or not pyplot was ever imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=90)
        return image.getvalue()


def unsaved(draw: Callable[[Path], object]) -> Figure:
    """The first figure that `draw` would have saved."""
    token = _captured.set(figures := list[Figure]())
    try:
        draw(Path("unsaved.png"))
    finally:
        _captured.reset(token)
    return figures[0]


@contextmanager
def figure_at(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, saved in the format of the path's suffix."""
    style = {
        **sns.axes_style("ticks"),
        **sns.plotting_context("paper", font_scale=1.1),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "font.sans-serif": ["DejaVu Sans"],
        "pdf.fonttype": 42,  # journals reject Type 3 fonts
    }
    with matplotlib.rc_context(style), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing")  # a user's label in another script
        figure = _NotebookFigure(figsize=(width, height), layout="constrained")
        yield figure
        if (captured := _captured.get()) is not None:
            figure.draw_without_rendering()  # makes the ticks while our style holds
            captured.append(figure)
            return
        with replacing(path) as temporary:
            figure.savefig(temporary, dpi=160)


def literal(text: object) -> str:
    """A user's text, which Matplotlib would otherwise read as mathematics or hide from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def colours(count: int) -> list[Any]:
    return list(PALETTE[:count] if count <= len(PALETTE) else sns.color_palette("viridis", count))


def type_palette(names: Iterable[str]) -> dict[str, Any]:
    return {
        name: TYPE_COLOURS.get(name, PALETTE[2 + k % 8])
        for k, name in enumerate(dict.fromkeys(names))
    }


def axis_label(name: str) -> str:
    """Return the label of an axis that shows n or a parameter."""
    if name == "n":
        return "agents $n$"
    return (name in TABLE and TABLE[name].label) or name.replace("_", " ")


def setting_label(values: Iterable[tuple[str, object]]) -> str:
    """Return a short label for some parameters' values, for a legend or a title."""
    return ", ".join(f"{_symbol(name)} = {literal(rounded(value))}" for name, value in values)


def _symbol(name: str) -> str:
    if name == "n":
        return "$n$"
    return (name in TABLE and TABLE[name].symbol) or name.replace("_", " ")


def footnote_on_draws(figure: Figure, notes: Iterable[str]) -> None:
    """Say under the figure if, by the results' `notes`, chance placed the machines."""
    if any(ONE_DRAW_ONLY in note for note in notes):
        figure.supxlabel(ONE_DRAW_FOOTNOTE, fontsize="small")


def legend_below(axes: Any, columns: int = 2) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=columns, fontsize="small")


def log_x(axes: Any, values: Any) -> None:
    """With plain numbers for labels, which stay apart over a short range too."""
    axes.set_xscale("log")
    span = values.max() / values.min()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 60 else (1,)))
    axes.xaxis.set_minor_formatter(NullFormatter())
    if span < 10 and values.nunique() <= 6:
        axes.set_xticks(values.unique())
    if span < 60:
        axes.xaxis.set_major_formatter("{x:g}")


def intervals(axes: Any, x: Any, mean: Any, low: Any, high: Any, **style: Any) -> None:
    """Dots with bars. One replicate has no interval, and then there is no bar."""
    look = {"fmt": "o", "markersize": 4, "capsize": 2, "linewidth": 1, "zorder": 3} | style
    axes.errorbar(x, mean, yerr=[abs(mean - low), abs(high - mean)], **look)
