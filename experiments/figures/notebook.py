"""How results show themselves in a notebook."""

import math
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

# Jupyter would otherwise typeset a label that has dollar signs.
_AS_TEXT = 'class="tex2jax_ignore mathjax_ignore"'
_MOST_DECIMALS = 15
_TYPES = {".png": "image/png", ".svg": "image/svg+xml"}


def html_table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[object]], remark: str
) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(as_text(cell))}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', headers)}</thead>" if headers else ""
    body = "".join(line("td", row) for row in rows)
    table = f"<table>{head}<tbody>{body}</tbody></table>"
    return f"<div {_AS_TEXT}><b>{escape(title)}</b>{table}<p>{escape(remark)}</p></div>"


def as_text(value: object) -> str:
    if value is None or value != value:
        return "–"
    if isinstance(value, tuple):
        return _as_interval(*value)
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _as_interval(low: float, high: float) -> str:
    """Write an interval with enough digits for its ends to differ."""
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
    """Files, which a notebook shows."""

    def _repr_html_(self) -> str:
        def shown(path: Path) -> str:
            if path.suffix not in _TYPES or not path.exists():
                return f"<p>{escape(str(path))}</p>"
            data = b64encode(path.read_bytes()).decode()
            source = f"data:{_TYPES[path.suffix]};base64,{data}"
            return f'<img width="720" alt="{escape(path.name)}" src="{source}">'

        return f"<div {_AS_TEXT}>{''.join(map(shown, self))}</div>"
