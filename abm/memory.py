"""Refusing work that cannot fit in memory, before it starts."""

import gc
from pathlib import Path

import psutil

from meanfield.checks import InputError

_WORTH_CHECKING = 30e6
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_bytes() -> float:
    """Free memory, within the limits that a container or `ulimit -v` sets."""
    process = psutil.Process()
    free = [float(psutil.virtual_memory().available)]
    if _CONTAINER_LIMIT.is_file() and (limit := _CONTAINER_LIMIT.read_text().strip()).isdigit():
        free.append(int(limit) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS") and (ceiling := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(ceiling - process.memory_info().vms)
    return min(free)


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
