"""Refusing work that cannot fit in memory, before it starts."""

import gc

from abm.computer.resources import available_bytes
from meanfield.checks import InputError

# Smaller needs are not checked, because the check includes a slow garbage collection.
_MIN_CHECKED_BYTES = 30e6


def require_memory(needed: float, purpose: str) -> None:
    """Raise an `InputError` that names the `purpose` unless `needed` bytes are free."""
    if needed < _MIN_CHECKED_BYTES:
        return
    # A Mesa model refers to itself, so a finished one holds its graph until a collection.
    gc.collect()
    free = available_bytes()
    if needed > free:
        raise InputError(
            f"{purpose} would need {format_bytes(needed)} of memory, "
            f"but only {format_bytes(free)} is free"
        )


def format_bytes(size: float) -> str:
    """Return a number of bytes as text with a fitting unit, such as "1.5 GB"."""
    for unit, unit_size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= unit_size:
            return f"{size / unit_size:,.1f} {unit}"
    return f"{max(size, 0) / 1e3:.0f} kB"
