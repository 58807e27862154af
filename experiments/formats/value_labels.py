"""Writing a parameter's value as text, for tables, legends and messages."""

from collections.abc import Sequence


def rounded(value: object) -> str:
    """Write a parameter's value for a label: whole if a person may have typed it, else rounded."""
    if not isinstance(value, float):
        return str(value)
    typed = f"{value:.10g}"
    return typed if float(typed) == value else f"{value:.4g}"


def distinct_labels(values: Sequence[object]) -> list[str]:
    """Write values as `rounded` does, but in full if it would make two of them look alike."""
    labels = [rounded(value) for value in values]
    in_full = [exact_label(value) for value in values]
    return labels if len(set(labels)) == len(set(in_full)) else in_full


def axis_text(name: str, value: object) -> str:
    """Write a swept value as a table has it on an axis that is not all numbers."""
    if value is None:
        return "none" if name == "direction" else "unset"  # as a study file writes it
    return exact_label(value)


def is_text_axis(values: Sequence[object]) -> bool:
    """Return whether tables hold these swept values as text, rather than as numbers or flags."""
    kinds = {type(value) for value in values}
    return bool(kinds & {str, type(None)}) or (bool in kinds and len(kinds) > 1)


def exact_label(value: object) -> str:
    """Write a value so that it reads back as the same number."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
