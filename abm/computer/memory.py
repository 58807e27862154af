"""Refusing work that cannot fit in memory, before it starts."""

import gc

from abm.computer.resources import available_bytes
from meanfield.checks import InputError

_WORTH_CHECKING = 30e6


def require_memory(needed: float, purpose: str) -> None:
    if needed < _WORTH_CHECKING:
        return
    # A Mesa model refers to itself, so a finished one holds its graph until a collection.
    gc.collect()
    if needed > (free := available_bytes()):
        raise InputError(
            f"{purpose} would need {in_bytes(needed)} of memory, but only {in_bytes(free)} is free"
        )


def in_bytes(size: float) -> str:
    for unit, power in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= power:
            return f"{size / power:,.1f} {unit}"
    return f"{max(size, 0) / 1e3:.0f} kB"
