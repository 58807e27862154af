"""A study's folds, marked on the panels of its sweep."""

from typing import Any

from matplotlib.patheffects import withStroke

from experiments.figures.frames import BRACKET
from experiments.figures.style import LIMIT
from meanfield.internal import FOLD, JUMP, PITCHFORK

_NAMES = {
    FOLD: "mean field's fold",
    PITCHFORK: "mean field's pitchfork",
    JUMP: "design jumps (no fold)",
    BRACKET: "a stable state comes or goes",
}
_DASHES = {FOLD: "--", PITCHFORK: "--", JUMP: "-."}
_MARKERS = {FOLD: "o", PITCHFORK: "D", JUMP: "s"}
_MOST_WRITTEN = 8


def mark_on_curves(axes: Any, folds: Any, x: str, curves: list[tuple[Any, Any]]) -> None:
    """Each curve is its rows and its colour. A fold that several curves share is black."""
    folds = folds[folds["parameter"] == x]
    colours: dict[int, list[Any]] = {}
    for rows, colour in curves:
        for index in _of_cases(folds, rows).index:
            colours.setdefault(index, []).append(colour)
    for index, owners in colours.items():
        fold, colour = folds.loc[index], owners[0] if len(owners) == 1 else LIMIT
        if fold["kind"] == BRACKET:
            axes.axvspan(fold["low"], fold["high"], color=colour, alpha=0.15, lw=0, zorder=0)
        else:
            axes.axvline(fold["value"], color=colour, linestyle=_DASHES[fold["kind"]], linewidth=1)
        if len(colours) <= _MOST_WRITTEN:
            _write_value(axes, fold, colour, (list(colours).index(index) + 1) / (len(colours) + 1))
    # One legend serves all panels, so it names each kind in the study, and no value.
    for kind in folds["kind"].unique():
        if kind == BRACKET:
            axes.plot([], [], color=LIMIT, alpha=0.15, linewidth=8, label=_NAMES[kind])
        else:
            axes.plot([], [], _DASHES[kind], color=LIMIT, linewidth=1, label=_NAMES[kind])


def mark_on_map(axes: Any, folds: Any, table: Any, x: str, y: str) -> None:
    """A fold is a dot in its row or column, and a bracket is a bar between two cells."""
    if folds.empty or (along := folds["parameter"].iloc[0]) not in (x, y):
        return
    across, shown = y if along == x else x, _of_cases(folds, table)
    for kind in folds["kind"].unique():
        rows = shown[shown["kind"] == kind]
        if across not in folds:  # it has no effect on the mean field, as with n
            rows = rows.merge(table[[across]].drop_duplicates(), how="cross")
        if kind == BRACKET:
            bars = axes.hlines if along == x else axes.vlines
            look = {"color": "white", "path_effects": [withStroke(linewidth=3, foreground=LIMIT)]}
            bars(rows[across], rows["low"], rows["high"], **look)
            axes.plot([], [], label=_NAMES[kind], **look)
            continue
        points = (rows["value"], rows[across]) if along == x else (rows[across], rows["value"])
        axes.plot(*points, _MARKERS[kind], mfc="white", mec=LIMIT, ms=4, label=_NAMES[kind])
        if len(rows) <= _MOST_WRITTEN:
            for value, *point in zip(rows["value"], *points, strict=True):
                _write(axes, f"{value:.4g}", point, LIMIT, xytext=(0, 5), ha="center")


def _of_cases(folds: Any, cases: Any) -> Any:
    """The folds whose other swept parameters are those of one of these cases."""
    keys = list(folds.loc[:, :"parameter"])[:-1]
    if folds.empty or not keys:
        return folds
    return folds.reset_index().merge(cases[keys].drop_duplicates()).set_index("index")


def _write_value(axes: Any, fold: Any, colour: Any, height: float) -> None:
    """Along the line, on its side with fewer states. Near folds stay apart by their `height`."""
    where, text = fold["value"], f"{fold['value']:.4g}"
    on_the_left = fold["stable_below"] < fold["stable_above"]
    if fold["kind"] == BRACKET:
        where = fold["low" if on_the_left else "high"]
        text = f"{fold['low']:.4g} to {fold['high']:.4g}"
    elif fold["committed_share"] >= 0:
        text += f" ({fold['committed_share']:.4g} committed)"
    place = {"xycoords": axes.get_xaxis_transform(), "xytext": (-6 if on_the_left else 7, 0)}
    _write(axes, text, (where, height), colour, rotation=90, ha="center", va="center", **place)


def _write(axes: Any, text: str, point: Any, colour: Any, **place: Any) -> None:
    setup = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    look = {"color": colour, "fontsize": "x-small", "bbox": setup, "zorder": 2.5}
    axes.annotate(text, point, textcoords="offset points", in_layout=False, **look, **place)
