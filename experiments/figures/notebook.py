"""Showing results in a notebook, as HTML tables and pictures."""

import math
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np

# Jupyter would otherwise typeset a label that has dollar signs.
_NO_MATHJAX = 'class="tex2jax_ignore mathjax_ignore"'
_MOST_DECIMALS = 15
_MIME_TYPES = {".png": "image/png", ".svg": "image/svg+xml"}


def html_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], remark: str
) -> str:
    """Return an HTML table with a title above it and a remark below, with all text escaped."""
    head = f"<thead>{_html_row('th', headers)}</thead>" if headers else ""
    body = "".join(_html_row("td", row) for row in rows)
    table = f"<table>{head}<tbody>{body}</tbody></table>"
    return f"<div {_NO_MATHJAX}><b>{escape(title)}</b>{table}<p>{escape(remark)}</p></div>"


def _html_row(tag: str, cells: Sequence[object]) -> str:
    content = "".join(f"<{tag}>{escape(as_text(cell))}</{tag}>" for cell in cells)
    return f"<tr>{content}</tr>"


def as_text(value: object) -> str:
    """Return the text of a cell. A pair is an interval, and a missing value is a dash."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return "–"
    if isinstance(value, tuple):
        return _as_interval(*value)
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _as_interval(low: float, high: float) -> str:
    """Return an interval as text, with enough digits for its ends to differ."""
    if not low < high:
        return as_text(low)
    decimals = decimals_for(low, high, at_least=5)
    return f"{low:.{decimals}f} to {high:.{decimals}f}"


def decimals_for(low: float, high: float, at_least: int) -> int:
    """Return how many decimals show an interval's width to two digits, so that its ends differ."""
    if not high > low:
        return at_least
    return min(max(at_least, 1 - math.floor(math.log10(high - low))), _MOST_DECIMALS)


class Pictures(list[Path]):
    """A list of the paths of figures, which a notebook shows as pictures."""

    def _repr_html_(self) -> str:
        images = "".join(_html_image(path) for path in self)
        return f"<div {_NO_MATHJAX}>{images}</div>"


def _html_image(path: Path) -> str:
    """Return the file as an embedded image, or its path if it cannot be shown."""
    if path.suffix not in _MIME_TYPES or not path.exists():
        return f"<p>{escape(str(path))}</p>"
    data = b64encode(path.read_bytes()).decode()
    source = f"data:{_MIME_TYPES[path.suffix]};base64,{data}"
    return f'<img width="720" alt="{escape(path.name)}" src="{source}">'
