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


def exact_label(value: object) -> str:
    """Write a value so that it reads back as the same number."""
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
